//go:build profile

package main

import (
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// With the build tag profile, the program writes a CPU profile from its start until
// the first SIGHUP. pushbench's -profile uses it.
func init() {
	path := os.Getenv("PUSHRELAY_CPU_PROFILE")
	if path == "" {
		return
	}
	file, err := os.Create(path)
	if err == nil {
		err = pprof.StartCPUProfile(file)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "pushrelay: start the CPU profile:", err)
		os.Exit(exitFailure)
	}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGHUP)
	go func() {
		<-stop
		pprof.StopCPUProfile()
		fmt.Fprintln(os.Stderr, "the CPU profile has ended")
	}()
}
