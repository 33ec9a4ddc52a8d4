// Package netguard keeps connections to addresses that users supply on the
// public internet.
package netguard

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")

	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("10.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"), // carrier-grade NAT
		netip.MustParsePrefix("127.0.0.0/8"),
		netip.MustParsePrefix("168.63.129.16/32"), // Azure's host agent, though it looks public
		netip.MustParsePrefix("169.254.0.0/16"),
		netip.MustParsePrefix("172.16.0.0/12"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("192.0.2.0/24"),
		netip.MustParsePrefix("192.88.99.0/24"), // 6to4 relays
		netip.MustParsePrefix("192.168.0.0/16"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("198.51.100.0/24"),
		netip.MustParsePrefix("203.0.113.0/24"),
		netip.MustParsePrefix("224.0.0.0/3"), // multicast, future use and broadcast
		netip.MustParsePrefix("2001::/23"),   // Teredo and other protocols
		netip.MustParsePrefix("2001:db8::/32"),
		netip.MustParsePrefix("2002::/16"), // 6to4
		netip.MustParsePrefix("3fff::/20"),
	}
)

// Guard allows public addresses, and those in its ranges.
type Guard struct{ Allow []netip.Prefix }

// BlockedError says that a host has no address that may be dialled. It leaves
// the address out, which would tell a URL's owner about internal names.
type BlockedError struct{ Host string }

func (e *BlockedError) Error() string {
	return fmt.Sprintf("the host %.80q has no public address, so it is blocked", e.Host)
}

// Allows reports whether an address may be dialled.
func (g Guard) Allows(addr netip.Addr) bool {
	plain := addr.Unmap().WithZone("")
	for _, prefix := range g.Allow {
		if prefix.Contains(plain) || prefix.Addr().Is4In6() && prefix.Contains(netip.AddrFrom16(plain.As16())) {
			return true
		}
	}
	return addr.Zone() == "" && isPublic(plain)
}

func isPublic(addr netip.Addr) bool {
	if nat64.Contains(addr) {
		// A network with only IPv6 reaches every IPv4 host this way.
		bytes := addr.As16()
		addr = netip.AddrFrom4([4]byte(bytes[12:]))
	}
	return (addr.Is4() || globalIPv6.Contains(addr)) &&
		!slices.ContainsFunc(reserved, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

// DialContext checks each address just before its socket connects, so that a
// name cannot resolve one way for the check and another for the connection.
func (g Guard) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	var allowed, blocked atomic.Bool
	dialer := net.Dialer{Control: func(_, resolved string, _ syscall.RawConn) error {
		if target, err := netip.ParseAddrPort(resolved); err != nil || !g.Allows(target.Addr()) {
			blocked.Store(true)
			return syscall.EACCES
		}
		allowed.Store(true)
		return nil
	}}
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil && blocked.Load() && !allowed.Load() {
		host, _, _ := net.SplitHostPort(address)
		return nil, &BlockedError{Host: host}
	}
	return conn, err
}

// IsLoopback reports whether a host, as it is written, is this machine.
func IsLoopback(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return host == "localhost" || addr.IsLoopback()
}
