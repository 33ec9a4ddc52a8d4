package main

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestDevices(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh.write("devices.csv", "\ufeffToken;Platform;User;Device Name;Shoe size\r\n"+
		strings.ToUpper(apnstest.Token)+";iOS;42;\x1b[2JPhone;9\r\n"+
		"not a token;ios;42;;\r\n"+
		fcmtest.Token+";Android;42;Tablet;\r\n")
	imported := sh.fails(exitFailure, "devices import devices.csv", "Imported 2 devices", "line 3: ", "Shoe size", "1 bad line")
	lacks(t, imported.stderr.String(), "\r") // No progress bar but on a terminal.
	equal(t, "from a pipe", sh.piping(apnstest.Token+"\n"+apnstest.TokenBad).
		ok("devices", "import", "-", "--platform", "ios", "--app", "shop"), "Imported 2 devices.\n")
	sh.fails(exitFailure, "devices import none.csv", "none.csv")

	list, listJSON := sh.ok("devices", "list", "--user", "42"), sh.ok("devices", "list", "--user", "42", "--json")
	contains(t, list, "ios apns a1b2c3…b2c3d4 alert �[2JPhone never active", "Tablet")
	lacks(t, list+listJSON, "\x1b", apnstest.Token, fcmtest.Token)
	equal(t, "devices", len(decode[[]devices.Device](t, listJSON)), 2)
	contains(t, sh.ok("devices", "list", "--user", "42", "--app", "shop"), "no device")
	equal(t, "none as JSON", sh.ok("devices", "list", "--user", "7", "--json"), "[]\n")

	equal(t, "one app's lines", strings.Count(sh.ok("devices", "export", "--app", "shop", "--format", "jsonl"), "\n"), 2)
	const registry = `SELECT string_agg(concat_ws(' ', app_id, user_id, device_token, device_name), ',' ORDER BY device_token) FROM push_devices`
	other, otherDB := withDatabase(t)
	other.piping(sh.ok("devices", "export")).ok("devices", "import", "-")
	equal(t, "after an export and an import", pgtest.Value[string](t, otherDB, registry), pgtest.Value[string](t, db, registry))
}

func TestChannels(t *testing.T) {
	t.Parallel()
	bare := newShell(t)
	bare.fails(exitFailure, "channels list", "no APNs credentials")
	sh, _ := bare.withAPNs()

	created := sh.ok("channels", "create", "--store-latest", "--environment", "sandbox")
	id := strings.TrimSpace(created)
	equal(t, "in production", sh.ok("channels", "list"), "")
	sh = sh.with("PUSH_APNS_SANDBOX=1")
	equal(t, "in the sandbox", sh.ok("channels", "list", "--app", "any"), created)
	contains(t, sh.ok("channels", "show", id), id, "the latest message")
	sh.ok("channels", "delete", id)
	sh.fails(exitFailure, "channels show "+id, "no such channel")

	sh.write("apps.yaml", "apps:\n  - id: shop\n")
	sh.fails(exitFailure, "channels list --config apps.yaml --app shop", `"shop" has no APNs credentials`)
}
