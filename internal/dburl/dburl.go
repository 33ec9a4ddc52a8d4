// Package dburl turns a database URL, as a user or their ORM wrote it, into a
// connection's configuration.
package dburl

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	connectTimeout = 5 * time.Second
	maxNameBytes   = 63

	remedy = "write it as postgres://user:password@host:5432/database, with any of @ / ? # % and space in the password percent-encoded (@ is %40)"
)

// Parse returns a configuration that also works through a pooler in transaction
// mode. If schema is set, or else if the URL names one, every statement finds
// that schema first on its search path. The application's name is what
// pg_stat_activity shows, unless the URL has its own.
//
// An error never quotes the URL, and reads on from the name of the setting that
// held it.
func Parse(url, schema, application string) (*pgxpool.Config, error) {
	url, err := translate(url)
	if err != nil {
		return nil, err
	}
	config, err := pgxpool.ParseConfig(url)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("names a file that cannot be read: %w", pathErr)
	}
	if err != nil {
		// The parser's masking of the password cannot be trusted on text that it failed to parse.
		return nil, errors.New("is not a valid connection string: check its port and options, such as sslmode, and " + remedy)
	}

	conn := config.ConnConfig
	schema = cmp.Or(schema, conn.RuntimeParams["schema"])
	delete(conn.RuntimeParams, "schema")
	if schema != "" {
		if err := CheckSchema(schema); err != nil {
			return nil, fmt.Errorf("has a schema that cannot be used: %w", err)
		}
		useSchema(&conn.Config, schema)
	}
	// Behind a pooler, named statements get lost.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], application)
	conn.RuntimeParams["client_encoding"] = "UTF8"
	return config, nil
}

// CheckSchema refuses a name that PostgreSQL would refuse or shorten, and one
// that is more likely a search path or quoted SQL than a name.
func CheckSchema(name string) error {
	switch {
	case len(name) > maxNameBytes:
		return fmt.Errorf("a schema's name has %d bytes at most", maxNameBytes)
	case strings.HasPrefix(name, "pg_"):
		return errors.New("PostgreSQL keeps names that start with pg_ for itself: choose another, such as push")
	case strings.ContainsAny(name, `,"$`) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("give the name of one schema, without quotes, such as push")
	}
	return nil
}

// SchemaIn returns the schema that a URL names, or "".
func SchemaIn(url string) string {
	url, _ = translate(url) // A URL that cannot be read names none.
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return ""
	}
	return config.RuntimeParams["schema"]
}

// Schema returns the schema that a connection from [Parse] was given, or "".
func Schema(conn *pgconn.PgConn) string {
	schema, _ := conn.CustomData()[schemaKey].(string)
	return schema
}
