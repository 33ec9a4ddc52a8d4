// Package simulators runs a stand-in for every channel, and writes the settings
// that point a relay at them.
package simulators

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/outbox"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Options may be left empty, for free loopback ports and a folder that goes
// when the simulators do.
type Options struct {
	// Dir keeps the credentials, which are used again at the next start.
	Dir    string
	Listen netip.Addr
	// FirstPort is the first kind's, and the others follow it.
	FirstPort int
	// Host is the name that relays reach the simulators by.
	Host string
	// Arrived is called, possibly concurrently, for each accepted message.
	Arrived func(channel.Arrival)
}

// Group is the running simulators.
type Group struct {
	// File is the path of a config file with Settings.
	File     string
	Settings []Setting
	Samples  []Sample

	closers []func()
}

// Setting is a key of the config file, such as apns.key_id, with its value.
type Setting struct{ Key, Value string }

// Variable returns the setting's name in the environment.
func (s Setting) Variable() string {
	return "PUSH_" + strings.ToUpper(strings.ReplaceAll(s.Key, ".", "_"))
}

// Sample is an address that a simulator accepts.
type Sample struct {
	Platform outbox.Platform
	Provider outbox.Provider
	Token    string
}

// String returns a line of a table: the platform, with its provider unless that
// is the platform's own, and the token.
func (s Sample) String() string {
	route := string(s.Platform)
	if s.Provider == outbox.ProviderExpo || s.Provider == outbox.ProviderHuawei {
		route += "/" + string(s.Provider)
	}
	return fmt.Sprintf("%-14s  %s", route, s.Token)
}

// Start returns once every simulator listens and the file is written.
func Start(ctx context.Context, kinds []channel.Kind, o Options) (*Group, error) {
	g := &Group{}
	if err := g.start(ctx, kinds, o); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

func (g *Group) start(ctx context.Context, kinds []channel.Kind, o Options) (err error) {
	if o.Dir == "" {
		if o.Dir, err = os.MkdirTemp("", "pushrelay-simulators-"); err != nil {
			return err
		}
		g.closers = append(g.closers, func() { _ = os.RemoveAll(o.Dir) }) // Nothing in it is of value.
	}
	if err := checkFileIsOurs(o.Dir); err != nil {
		return err
	}
	o.Listen = cmp.Or(o.Listen, loopback)
	// own is the address that each simulator puts in its settings.
	own := o.Listen
	if own.IsUnspecified() {
		own = loopback
	}
	host := cmp.Or(o.Host, own.String())
	relocate := strings.NewReplacer(net.JoinHostPort(own.String(), ""), net.JoinHostPort(host, "")).Replace

	networks, err := networksOf(ctx, host)
	if err != nil {
		return err
	}
	certificate, caFile, err := keepCertificate(o.Dir, host)
	if err != nil {
		return err
	}
	g.Settings = []Setting{{"ca_file", caFile}, {"allow_networks", networks}}

	for i, kind := range kinds {
		port := 0
		if o.FirstPort != 0 {
			port = o.FirstPort + i
		}
		simulation, err := kind.Simulate(channel.SimulationEnv{
			Addr: net.JoinHostPort(o.Listen.String(), strconv.Itoa(port)), Host: o.Host,
			Certificate: certificate, Dir: o.Dir, Arrived: o.Arrived,
		})
		if err != nil {
			return fmt.Errorf("start the %s simulator: %w", kind.Provider, err)
		}
		g.closers = append(g.closers, simulation.Close)
		g.Samples = append(g.Samples, Sample{outbox.Platform(simulation.Platform), kind.Provider, relocate(simulation.Token)})
		for _, key := range slices.Sorted(maps.Keys(simulation.Settings)) {
			g.Settings = append(g.Settings, Setting{string(kind.Provider) + "." + key, relocate(simulation.Settings[key])})
		}
	}
	g.File, err = writeFile(o.Dir, g.Settings)
	return err
}

// networksOf allows the host's own addresses and no others, for the channels
// that keep to public ones.
func networksOf(ctx context.Context, host string) (string, error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return "", fmt.Errorf("the simulators' host must resolve here too: %w", err)
	}
	var networks []string
	for _, address := range addresses {
		address = address.Unmap().WithZone("")
		networks = append(networks, netip.PrefixFrom(address, address.BitLen()).String())
	}
	slices.Sort(networks)
	return strings.Join(slices.Compact(networks), ","), nil
}

// Close stops the simulators.
func (g *Group) Close() {
	for _, stop := range slices.Backward(g.closers) {
		stop()
	}
}
