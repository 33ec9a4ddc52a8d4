package apps

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

const (
	twoApps = "apps: [{id: shop, pigeon: {key: a}}, {id: news, pigeon: {key: b}}]\n"
	noticed = 2 * checkInterval
)

// withTwoApps runs a test on a simulated clock.
func withTwoApps(t *testing.T, test func(*testing.T, *rig, *Set)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, map[string]string{"config.yaml": twoApps, "a": "keyA", "b": "keyB"})
		test(t, r, r.watch())
	})
}

func advance(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

func (r *rig) hangUp() {
	r.signals <- syscall.SIGHUP
	synctest.Wait()
}

func TestRotatedKeyReplacesOneChannelAndClosesItAfterTheLease(t *testing.T) {
	withTwoApps(t, func(t *testing.T, r *rig, _ *Set) {
		untouched := r.route("news").Channel
		r.write("a", "keyA2")
		advance(noticed)
		r.wantKeys("shop=keyA2 news=keyB")
		if r.route("news").Channel != untouched {
			t.Error("an unchanged channel was reopened")
		}
		advance(30 * time.Second)
		r.wantClosed("")
		advance(closeMargin)
		r.wantClosed("keyA")
	})
}

func TestSwappedSymlinkReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, map[string]string{"config.yaml": "pigeon: {key: a}", "v1/a": "key1", "v2/a": "key2"})
		r.must(os.Symlink("v1", filepath.Join(r.dir, "..data")))
		r.must(os.Symlink(filepath.Join("..data", "a"), filepath.Join(r.dir, "a")))
		r.watch()
		r.must(os.Symlink("v2", filepath.Join(r.dir, "..next")))
		r.must(os.Rename(filepath.Join(r.dir, "..next"), filepath.Join(r.dir, "..data")))
		advance(noticed)
		r.wantKeys("default=key2")
	})
}

func TestSignalReloadsAtOnceAndAppliesOnlyChanges(t *testing.T) {
	withTwoApps(t, func(t *testing.T, r *rig, _ *Set) {
		r.hangUp()
		r.write("b", "keyB2")
		r.hangUp()
		r.wantKeys("shop=keyA news=keyB2")
		advance(time.Minute)
		r.wantLogged("settings reloaded", 2)
		if r.applied != 1 {
			t.Errorf("applied %d times, want 1", r.applied)
		}
	})
}

func TestBadKeyIsReportedOnceWhileOthersChange(t *testing.T) {
	withTwoApps(t, func(_ *testing.T, r *rig, _ *Set) {
		r.write("a", "junk")
		r.write("b", "keyB2")
		advance(time.Minute)
		r.hangUp()
		r.wantKeys("shop=keyA news=keyB2")
		r.wantLogged("the old ones stay in use", 1)
		r.wantClosed("keyB")

		r.write("a", "keyA2")
		advance(noticed)
		r.wantKeys("shop=keyA2 news=keyB2")
	})
}

func TestBrokenConfigChangesNothing(t *testing.T) {
	for _, broken := range []string{"apps: [", "lease: soon\n" + twoApps, "ca_file: absent\n" + twoApps, "", "lease: 9s"} {
		withTwoApps(t, func(_ *testing.T, r *rig, _ *Set) {
			r.write("config.yaml", broken)
			advance(time.Minute)
			r.wantKeys("shop=keyA news=keyB")
			r.wantLogged("reload refused", 1)
			r.wantClosed("")

			r.write("config.yaml", "pigeon: {key: b}")
			advance(noticed)
			r.wantKeys("default=keyB")
		})
	}
}

func TestFileIsNotReadWhileItIsBeingWritten(t *testing.T) {
	withTwoApps(t, func(_ *testing.T, r *rig, _ *Set) {
		r.write("config.yaml", "apps: [{id: shop, pigeon: {key: a}}]")
		advance(checkInterval)
		r.write("config.yaml", twoApps)
		advance(time.Minute)
		r.wantLogged("reload", 0)
	})
}

func TestNewAppWaitsForItsKeyFile(t *testing.T) {
	withTwoApps(t, func(_ *testing.T, r *rig, _ *Set) {
		r.write("config.yaml", "apps: [{id: shop, pigeon: {key: a}}, {id: chat, pigeon: {key: c.pem}}]")
		advance(time.Minute)
		r.wantKeys("shop=keyA")
		r.wantClosed("keyB")
		r.write("c.pem", "keyC")
		advance(noticed)
		r.wantKeys("shop=keyA chat=keyC")
	})
}

func TestPaceChangesWithoutReopeningAndRestartIsNamed(t *testing.T) {
	withTwoApps(t, func(t *testing.T, r *rig, _ *Set) {
		before := r.route("shop").Channel
		r.write("config.yaml", twoApps+"lease: 9s\npigeon: {rate_limit: 7}")
		advance(noticed)
		r.hangUp()
		if got := r.route("shop"); got.Channel != before || got.RateLimit != 7 {
			t.Errorf("route = %+v", got)
		}
		r.wantLogged(`only after a restart" settings=[lease]`, 1)
	})
}

func TestChangedRootsReopenChannels(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	server.Close()
	roots := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, map[string]string{"config.yaml": "{ca_file: roots, pigeon: {key: a}}", "a": "keyA", "roots": roots})
		r.watch()
		before := r.route("default").Channel
		r.write("roots", roots+roots)
		advance(noticed)
		if r.route("default").Channel == before {
			t.Error("the channel still has the old roots")
		}
	})
}

func TestCloseCoversSuccessorsAndClosesEachOnce(t *testing.T) {
	withTwoApps(t, func(t *testing.T, r *rig, first *Set) {
		r.write("a", "keyA2")
		r.hangUp()
		first.Close()
		advance(time.Minute)
		if slices.Sort(r.closed); !slices.Equal(r.closed, []string{"keyA", "keyA2", "keyB"}) {
			t.Errorf("closed %v", r.closed)
		}
	})
}

func TestExpiringCertificateIsWarnedOfDaily(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const thirtyDaysAndAnHour = "721h"
		r := newRig(t, map[string]string{"config.yaml": "pigeon: {key: a, valid_for: " + thirtyDaysAndAnHour + "}", "a": "keyA"})
		set, err := r.open()
		r.must(err)
		defer set.Close()
		for _, step := range []struct {
			after time.Duration
			want  int
		}{{0, 0}, {2 * time.Hour, 1}, {23 * time.Hour, 1}, {time.Hour, 2}} {
			advance(step.after)
			set.warnOfExpiry()
			r.wantLogged("certificate expires soon", step.want)
		}
	})
}

func TestWatchWarnsWhenACertificateComesNearItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, map[string]string{"config.yaml": "pigeon: {key: a, valid_for: 720h10s}", "a": "keyA"})
		r.watch()
		r.wantLogged("certificate expires soon", 0)
		advance(time.Minute)
		r.wantLogged("certificate expires soon", 1)
	})
}
