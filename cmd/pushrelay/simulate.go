package main

import (
	"fmt"
	"io"
	"math"
	"net/netip"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/sim/simulators"
)

type simulateFlags struct {
	simulators.Options
	listen        string
	asJSON, quiet bool
}

func newSimulate() *cobra.Command {
	var f simulateFlags
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run stand-ins for the providers",
		Long: `Run a simulator of each provider, print the settings that point a relay at them,
and then each push that arrives. All but the settings is printed as comments, so
a shell can source the output at any time.`,
		Example: `  pushrelay simulate --dir sim
  pushrelay serve --config sim/pushrelay.yaml    # in another terminal

  pushrelay simulate --dir sim --json | jq .title`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return simulate(cmd, f) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.Dir, "dir", "", "`folder` that keeps the credentials and pushrelay.yaml across restarts")
	flags.StringVar(&f.listen, "listen", "127.0.0.1", "IP `address` to listen on")
	flags.IntVar(&f.FirstPort, "port", 8440, fmt.Sprintf("first of %d ports in a row; 0 takes free ones", len(kinds)))
	flags.StringVar(&f.Host, "host", "", "`name` that relays reach this machine by")
	flags.BoolVar(&f.asJSON, "json", false, "print arrivals as JSON Lines, and the settings on standard error")
	flags.BoolVar(&f.quiet, "quiet", false, "print no arrivals")
	cmd.MarkFlagsMutuallyExclusive("json", "quiet")
	return cmd
}

func (f *simulateFlags) check() (err error) {
	if f.Listen, err = netip.ParseAddr(strings.Replace(strings.Trim(f.listen, "[]"), "localhost", "127.0.0.1", 1)); err != nil {
		return usagef("--listen takes an IP address without a port, such as 127.0.0.1 or 0.0.0.0")
	}
	if last := math.MaxUint16 - len(kinds) + 1; f.FirstPort < 0 || f.FirstPort > last {
		return usagef("--port must be from 0 to %d", last)
	}
	if _, err := netip.ParseAddr(f.Host); err != nil && strings.ContainsAny(f.Host, ":/@ ") {
		return usagef("--host takes a name or an IP address, without a scheme or a port")
	}
	return nil
}

func simulate(cmd *cobra.Command, f simulateFlags) error {
	if err := f.check(); err != nil {
		return err
	}
	out, settingsOut := cmd.OutOrStdout(), cmd.OutOrStdout()
	if f.asJSON {
		settingsOut = cmd.ErrOrStderr()
	}
	// Also holds back a running relay's pushes until the settings are printed.
	var printing sync.Mutex
	if !f.quiet {
		f.Arrived = func(a channel.Arrival) {
			printing.Lock()
			defer printing.Unlock()
			printArrival(out, a, f.asJSON)
		}
	}

	printing.Lock()
	group, err := simulators.Start(cmd.Context(), kinds, f.Options)
	if err != nil && !cmd.Flags().Changed("port") {
		taken := err
		f.FirstPort = 0
		if group, err = simulators.Start(cmd.Context(), kinds, f.Options); err == nil {
			warnf(cmd, "using free ports, which change at each start: %v with --port", taken)
		}
	}
	if err == nil {
		defer group.Close()
		printSimulators(settingsOut, group)
	}
	printing.Unlock()
	if err == nil {
		<-cmd.Context().Done()
	}
	return err
}

func printSimulators(w io.Writer, group *simulators.Group) {
	var text strings.Builder
	for _, setting := range group.Settings {
		fmt.Fprintf(&text, "export %s=%s\n", setting.Variable(), shellWord(setting.Value))
	}
	fmt.Fprintf(&text, "# Or: pushrelay serve --config %s\n# Addresses that they accept:\n", display.Line(shellWord(group.File)))
	for _, sample := range group.Samples {
		fmt.Fprintf(&text, "#   %s\n", sample)
	}
	fmt.Fprintln(w, text.String()+"# The simulators are ready.")
}

func printArrival(w io.Writer, a channel.Arrival, asJSON bool) {
	if !asJSON {
		fmt.Fprintln(w, "#", arrivalLine(a))
		return
	}
	// The push has arrived, whether or not anyone reads of it.
	_ = display.JSON(w, struct {
		Provider string `json:"provider"`
		ID       string `json:"id"`
		Address  string `json:"address"`
		Title    string `json:"title"`
		Body     string `json:"body"`
		Receipt  string `json:"receipt,omitempty"`
	}{a.Provider, a.ID, a.Address, a.Title, a.Body, receiptIn(a)}, "")
}
