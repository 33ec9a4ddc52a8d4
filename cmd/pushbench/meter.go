package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// reading is the counters whose growth is a job's cost. Only Linux tells the processes' part.
type reading struct {
	wal int64
	cpu map[figure]time.Duration
}

// read takes the counters. A relay that has not started has used nothing.
func (r *rig) read(ctx context.Context) (reading, error) {
	var now reading
	var backends []int
	var own int
	err := r.db.QueryRow(ctx, `SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint, pg_backend_pid(), array_agg(pid) FROM pg_stat_activity`).
		Scan(&now.wal, &own, &backends)
	postmaster := processStat(own).parent
	if err != nil || postmaster == 0 {
		return now, err
	}
	// The time of a backend that has ended is with its parent.
	server := processStat(postmaster)
	database := server.cpu + server.childrenCPU
	for _, pid := range backends {
		database += processStat(pid).cpu
	}
	now.cpu = map[figure]time.Duration{databaseCPU: database, sinkCPU: processStat(r.sink.cmd.Process.Pid).cpu}
	if r.relay != nil {
		now.cpu[senderCPU] = processStat(r.relay.Pid()).cpu
	}
	return now, nil
}

// cost gives the figures of a job that began at a reading and has just been recorded.
func (r *rig) cost(ctx context.Context, before reading, pushes int, took time.Duration) (figures, error) {
	after, err := r.read(ctx)
	f := figures{pushRate: float64(pushes) / took.Seconds(), seconds: took.Seconds()}
	for which, cpu := range after.cpu {
		f[which] = perPush(cpu-before.cpu[which], pushes)
	}
	f[walPerPush] = float64(after.wal-before.wal) / float64(pushes)
	r.addPeakMemory(f)
	return f, err
}

func perPush(cpu time.Duration, pushes int) float64 {
	return float64(cpu.Microseconds()) / float64(pushes)
}

func (r *rig) addPeakMemory(f figures) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.relay.Pid()))
	if _, line, found := strings.Cut(string(status), "VmHWM:"); found {
		var kilobytes float64
		_, _ = fmt.Sscan(line, &kilobytes)
		f[peakMemory] = kilobytes * 1024 / 1e6
	}
}

type stat struct {
	parent           int
	cpu, childrenCPU time.Duration
}

// processStat is zero for a process that has ended, and where there is no /proc.
func processStat(pid int) stat {
	const tick = 10 * time.Millisecond
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
	// field counts as proc(5) does, from the process id.
	field := func(number int) (value int) {
		if number-3 < len(fields) {
			value, _ = strconv.Atoi(fields[number-3])
		}
		return value
	}
	return stat{parent: field(4), cpu: time.Duration(field(14)+field(15)) * tick, childrenCPU: time.Duration(field(16)+field(17)) * tick}
}
