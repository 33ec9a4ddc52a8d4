package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/dburl"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	demoUser    = "demo"
	demoTimeout = time.Minute
)

// demoLocales let one template show several languages.
var demoLocales = map[outbox.Platform]string{outbox.PlatformIOS: "fr-FR", outbox.PlatformAndroid: "pl-PL"}

// tour sends the first two pushes, and says what to try next.
func (d *dev) tour(ctx context.Context, cfg config.Config, pool *pgxpool.Pool, address <-chan net.Addr) error {
	d.say("Inserting an iOS and an Android row into push_outbox…")
	for _, sample := range d.simulators.Samples {
		if sample.Provider != outbox.ProviderAPNs && sample.Provider != outbox.ProviderFCM {
			continue
		}
		id, err := outbox.Enqueue(ctx, pool, outbox.Message{
			DeviceToken: sample.Token, Platform: sample.Platform, Priority: outbox.PriorityHigh,
			Title: "Order shipped", Body: "It arrives on Friday",
		})
		if err != nil {
			return err
		}
		row, err := awaitRow(ctx, pool, id, demoTimeout, func() {})
		if err != nil {
			return err
		}
		if err := undelivered(row); err != nil {
			return err
		}
	}
	d.say("Both rows are delivered.")
	if d.once {
		return nil
	}

	// Someone's own registry is left as it is.
	if d.postgres != nil {
		for _, sample := range d.simulators.Samples {
			registration := devices.Registration{
				DeviceToken: sample.Token, Platform: string(sample.Platform), Provider: string(sample.Provider), UserID: new(demoUser),
				Locale: demoLocales[sample.Platform],
			}
			if _, err := devices.Register(ctx, pool, registration); err != nil {
				return err
			}
		}
	}
	var listening net.Addr
	select {
	case listening = <-address: // It came before the first push, unless HTTP is off.
	default:
	}
	// psql may not have the relay's schema on its search path.
	var table string
	if err := pool.QueryRow(ctx, `SELECT concat(quote_ident(nullif(current_schema(), 'public')) || '.', 'push_outbox')`).Scan(&table); err != nil {
		return err
	}
	databaseURL, err := cfg.DatabaseURL()
	if err != nil {
		return err
	}
	d.say(d.guide(databaseURL, table, listening))
	return nil
}

func (d *dev) guide(databaseURL, table string, listening net.Addr) string {
	var guide strings.Builder
	guide.WriteString("\nThe simulators accept these addresses, as platform (and /provider) and device_token:\n\n")
	for _, sample := range d.simulators.Samples {
		fmt.Fprintf(&guide, "  %s\n", sample)
	}

	first := d.simulators.Samples[0]
	insert := fmt.Sprintf("INSERT INTO %s (device_token, platform, title, body) VALUES ('%s', '%s', 'Hello', 'From psql')",
		table, first.Token, first.Platform)
	fmt.Fprintf(&guide, "\nSend a push from another terminal:\n\n  %s %s -c %s\n", d.psql(), shellWord(dburl.ForPsql(databaseURL)), shellWord(insert))
	target := "--token " + first.Token
	if d.postgres != nil {
		target = "--user " + demoUser
		fmt.Fprintf(&guide, "\nOr without psql, to the user %q, who has all of those addresses:\n", demoUser)
	} else {
		guide.WriteString("\nOr without psql:\n")
	}
	fmt.Fprintf(&guide, "\n  %s send --database-url %s %s --title Hello --wait\n\n", ownCommand(), shellWord(databaseURL), target)

	if listening != nil {
		fmt.Fprintf(&guide, "Console, with an inbox of what arrives: http://%s/console/\n", dialable(listening.String()))
	}
	guide.WriteString("Press Ctrl-C to stop.\n")
	return guide.String()
}

// psql also looks beside the server, since Homebrew keeps it off the PATH.
func (d *dev) psql() string {
	if _, err := exec.LookPath("psql"); err != nil && d.postgres != nil {
		if beside, err := exec.LookPath(filepath.Join(d.postgres.Bin(), "psql")); err == nil {
			return shellWord(beside)
		}
	}
	return "psql"
}

// ownCommand runs this program from any folder, even under go run.
func ownCommand() string {
	own, err := os.Executable()
	if onPath, _ := exec.LookPath("pushrelay"); err != nil || onPath == own {
		return "pushrelay"
	}
	return shellWord(own)
}
