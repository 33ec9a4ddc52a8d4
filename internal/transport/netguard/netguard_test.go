package netguard

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func expect(t *testing.T, g Guard, want bool, addresses string) {
	t.Helper()
	for address := range strings.FieldsSeq(addresses) {
		if g.Allows(netip.MustParseAddr(address)) != want {
			t.Errorf("with %v, Allows(%s) = %t", g.Allow, address, !want)
		}
	}
}

func allowing(ranges ...string) (g Guard) {
	for _, text := range ranges {
		g.Allow = append(g.Allow, netip.MustParsePrefix(text))
	}
	return g
}

func TestOnlyPublicAddressesPass(t *testing.T) {
	expect(t, Guard{}, true, `1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255
		2606:4700::1111 2001:4860::8888 ::ffff:1.1.1.1 64:ff9b::1.1.1.1`)
	expect(t, Guard{}, false, `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.0 100.100.100.200 127.0.0.1 127.255.0.1 168.63.129.16 169.254.169.254
		172.16.0.0 172.31.255.255 192.0.0.192 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1 255.255.255.255
		:: ::1 ::127.0.0.1 ::1.1.1.1 ::ffff:127.0.0.1 ::ffff:169.254.169.254 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b::169.254.169.254
		64:ff9b:1::1.1.1.1 100::1 2001::1 2001:db8::1 2002:7f00:1:: 3fff::1 fc00::1 fd00:ec2::254 fe80::1 fec0::1 ff02::1
		fe80::1%eth0 ::1%lo 2606:4700::1111%eth0 ::ffff:1.1.1.1%eth0`)
	if (Guard{}).Allows(netip.Addr{}) {
		t.Error("the zero address passes")
	}
}

func TestAllowedRangesAddToThePublicOnes(t *testing.T) {
	g := allowing("10.1.0.0/16", "fe80::/64", "::ffff:192.168.0.0/112")
	expect(t, g, true, "10.1.2.3 ::ffff:10.1.2.3 fe80::1%eth0 192.168.3.4 1.1.1.1")
	expect(t, g, false, "10.2.0.1 127.0.0.1 64:ff9b::10.1.2.3 2002:a01:203::")
	expect(t, allowing("::/0"), false, "127.0.0.1 ::ffff:127.0.0.1")
}

func TestDialChecksWhatANameResolvesTo(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())

	for _, host := range []string{"127.0.0.1", "localhost", "::ffff:127.0.0.1"} {
		address := net.JoinHostPort(host, port)
		_, err := Guard{}.DialContext(t.Context(), "tcp", address)
		if blocked, ok := errors.AsType[*BlockedError](err); !ok || blocked.Host != host {
			t.Errorf("%s: got %v, want it blocked", host, err)
		}
		conn, err := allowing("127.0.0.1/32").DialContext(t.Context(), "tcp", address)
		if err != nil {
			t.Fatalf("%s, once allowed: %v", host, err)
		}
		// The first connection that the listener sees is this one, so the blocked dial made none.
		accepted, err := listener.Accept()
		if err != nil || accepted.RemoteAddr().String() != conn.LocalAddr().String() {
			t.Fatalf("%s: accepted %v, %v", host, accepted, err)
		}
		conn.Close()
		accepted.Close()
	}
}
