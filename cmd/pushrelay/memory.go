package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	leastMemoryLimit = 100 << 20
	// leastGarbage is the room for garbage that the limit always leaves.
	leastGarbage = 32 << 20
)

// tuneGarbageCollector trades memory for speed, until ctx ends: little stays alive between
// batches, so by default the collector would run all the time. Its soft limit follows what
// is in use, or it would run all the time once thousands of sends hang.
func tuneGarbageCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.SetGCPercent(400)
	inUse := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}, {Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/metadata/other:bytes"},
	}
	ticker := time.NewTicker(200 * time.Millisecond)
	defer ticker.Stop()
	for {
		var used int64
		metrics.Read(inUse)
		for _, sample := range inUse {
			used += int64(sample.Value.Uint64())
		}
		debug.SetMemoryLimit(max(leastMemoryLimit, used+max(used/3, leastGarbage)))
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
