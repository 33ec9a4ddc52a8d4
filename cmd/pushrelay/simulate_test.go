package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestSimulatesOutputCanBeSourcedAtAnyTime(t *testing.T) {
	t.Parallel()
	sh, _ := withDatabase(t)
	simulators := sh.simulate("--dir", `it's a "$folder"`)
	self, err := os.Executable()
	check(t, err)
	sourcing := func(args ...string) *process {
		sh.write("settings.sh", simulators.stdout.String())
		return sh.startProgram("/bin/sh", append([]string{"-ec", `. ./settings.sh; exec "$0" "$@"`, self}, args...)...)
	}
	sourcing("serve")
	sh.ok("send", "--token", apnstest.Token, "--title", "Hi\x1b[2J\nexit 3", "--wait")
	simulators.await(`(?m)^# apns +a1b2c3…b2c3d4 +Hi�\[2J exit 3$`)
	lacks(t, sourcing("doctor").ends(0).stderr.String(), "warning")
}

func TestSimulateKeepsItsCredentials(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	kept := func() (all string) {
		for _, name := range []string{"simulator-ca.pem", "AuthKey_SIMULATED2.p8", "vapid-key.txt"} {
			content, err := os.ReadFile(filepath.Join(sh.dir, "sim", name))
			check(t, err)
			all += string(content)
		}
		return all
	}
	sh.simulate().stop()
	first := kept()
	again := sh.simulate("--quiet")
	equal(t, "credentials", kept(), first)
	sh.ok("channels", "list", simulated)
	again.stop()

	_, port, _ := net.SplitHostPort(listenOnLoopback(t).Addr().String())
	sh.fails(exitFailure, "simulate --dir sim --port "+port, "apns simulator", port)

	own := sh.write("pushrelay.yaml", "lease: 40s\n")
	sh.fails(exitFailure, "simulate --dir . --port 0", "would be overwritten")
	content, err := os.ReadFile(own)
	check(t, err)
	equal(t, "the user's file", string(content), "lease: 40s\n")
}

func TestSimulateGivesATrackedPushsReceipt(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	simulators := sh.simulate()
	sh.serve(simulated)
	for label, provider := range map[string]string{
		"ios": "apns", "android": "fcm", "web": "webpush", "webhook": "webhook", "ios/expo": "expo", "android/huawei": "huawei",
	} {
		platform, _, _ := strings.Cut(label, "/")
		token := simulators.await(`(?m)^#   ` + label + ` +(\S+)$`)
		sh.ok("send", "--token", token, "--platform", platform, "--provider", provider, "--title", "Hi", "--track")
		receipt := simulators.await(`(?m)^# ` + provider + ` .* receipt (\S+)$`)
		equal(t, provider+"'s receipt is known", pgtest.Value[bool](t, db, `SELECT push_record_receipt($1, 'opened')`, receipt), true)
	}
}
