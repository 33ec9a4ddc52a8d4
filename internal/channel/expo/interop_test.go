//go:build interop

package expo

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
)

func TestExposOwnSDKTakesTheSimulatorForExpo(t *testing.T) {
	s, dir := channeltest.Simulate(t, Kind, t.TempDir(), ""), t.TempDir()
	roots := filepath.Join(dir, "roots.pem")
	if err := os.CopyFS(dir, os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(roots, simtls.PEM(channeltest.Certificate()), 0o600); err != nil {
		t.Fatal(err)
	}
	run := func(variables []string, program string, args ...string) {
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), variables...)
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", program, err, output)
		}
	}
	run(nil, "npm", "install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund")
	settings := s.Simulation.Settings
	run([]string{"EXPO_BASE_URL=" + settings[endpointSetting], "EXPO_ACCESS_TOKEN=" + settings[tokenSetting], "NODE_EXTRA_CA_CERTS=" + roots}, "node", "client.js")
	if got := s.Arrivals.All(); len(got) != 150 || got[0].Title != "From the SDK" {
		t.Errorf("%d pushes arrived, want 150 from the SDK", len(got))
	}
}
