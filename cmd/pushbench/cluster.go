package main

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/localpg"
)

// awaitLimit is how long the database may take to show a state that is awaited.
const awaitLimit = 2 * time.Minute

// cluster is the run's PostgreSQL. It builds each registry once, and hands out copies.
type cluster struct {
	server    *localpg.Server
	admin     *pgxpool.Pool
	version   string
	progress  io.Writer
	templates map[templateKey]string
	databases int
}

// Each binary has databases of its own, since it migrates them itself.
type templateKey struct {
	binary   string
	registry registry
}

// database is one measurement's own copy of a registry.
type database struct {
	*pgxpool.Pool
	name, url string
	key       templateKey
	// created tells the measurement's rows from those of its template.
	created time.Time
	// keepAs, if set, makes the database the template of that registry once the measurement is over.
	keepAs *registry
}

func startCluster(ctx context.Context, progress io.Writer) (*cluster, error) {
	// No setting is changed: commits are durable.
	server, err := localpg.Start(ctx, localpg.Options{})
	if err != nil {
		return nil, err
	}
	c := &cluster{server: server, progress: progress, templates: map[templateKey]string{}}
	if c.admin, err = pgxpool.New(ctx, server.URL("postgres")); err != nil {
		_ = server.Close()
		return nil, err
	}
	if err := c.admin.QueryRow(ctx, `SELECT split_part(current_setting('server_version'), ' ', 1)`).Scan(&c.version); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *cluster) close() {
	c.admin.Close()
	_ = c.server.Close() // The figures stand, whatever is left behind.
}

func (c *cluster) copyOf(ctx context.Context, binary string, r registry) (*database, error) {
	key := templateKey{binary, r}
	if c.templates[key] == "" {
		if err := c.buildTemplate(ctx, key); err != nil {
			return nil, fmt.Errorf("register the devices: %w", err)
		}
	}
	return c.create(ctx, key, c.templates[key])
}

func (c *cluster) buildTemplate(ctx context.Context, key templateKey) error {
	start := time.Now()
	db, err := c.create(ctx, key, "template0")
	if err != nil {
		return err
	}
	defer db.Close()
	migrate := exec.CommandContext(ctx, key.binary, "migrate")
	migrate.Env = []string{"DATABASE_URL=" + db.url}
	if output, err := migrate.CombinedOutput(); err != nil {
		return fmt.Errorf("%s migrate: %w: %s", key.binary, err, output)
	}
	if err := key.registry.fill(ctx, db); err != nil {
		return err
	}
	c.templates[key] = db.name
	fmt.Fprintf(c.progress, "registered %d devices in %.1f s\n", key.registry.devices, time.Since(start).Seconds())
	return nil
}

func (c *cluster) create(ctx context.Context, key templateKey, template string) (*database, error) {
	c.databases++
	name := fmt.Sprint("bench", c.databases)
	// A file copy ends in a checkpoint, so each measurement starts from the same state.
	if _, err := c.admin.Exec(ctx, `CREATE DATABASE `+name+` TEMPLATE `+template+` STRATEGY FILE_COPY`); err != nil {
		return nil, err
	}
	config, err := pgxpool.ParseConfig(c.server.URL(name))
	if err != nil {
		return nil, err
	}
	config.MaxConns = writers
	pool, err := pgxpool.NewWithConfig(ctx, config)
	return &database{Pool: pool, name: name, url: c.server.URL(name), key: key, created: time.Now()}, err
}

func (c *cluster) discard(ctx context.Context, db *database) error {
	db.Close()
	if db.keepAs != nil {
		c.templates[templateKey{db.key.binary, *db.keepAs}] = db.name
		return nil
	}
	_, err := c.admin.Exec(ctx, `DROP DATABASE `+db.name+` WITH (FORCE)`)
	return err
}

func (db *database) execAll(ctx context.Context, statements ...string) error {
	for _, sql := range statements {
		if _, err := db.Exec(ctx, sql); err != nil {
			return fmt.Errorf("%s: %w", sql, err)
		}
	}
	return nil
}

func (db *database) await(ctx context.Context, every time.Duration, sql string, args ...any) error {
	for start := time.Now(); time.Since(start) < awaitLimit; time.Sleep(every) {
		var met bool
		if err := db.QueryRow(ctx, sql, args...).Scan(&met); err != nil || met {
			return err
		}
	}
	return fmt.Errorf("still not true after %s: %s", awaitLimit, sql)
}

// expect fails unless a query's one value reads as want.
func (db *database) expect(ctx context.Context, what, want, sql string, args ...any) error {
	var got string
	if err := db.QueryRow(ctx, `SELECT coalesce((`+sql+`)::text, 'nothing')`, args...).Scan(&got); err != nil {
		return err
	}
	if got != want {
		return fmt.Errorf("%s: the database has %s, and should have %s", what, got, want)
	}
	return nil
}
