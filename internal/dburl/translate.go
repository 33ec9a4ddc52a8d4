package dburl

import (
	"errors"
	"net/url"
	"slices"
	"strings"
)

// schemes may be followed by a driver's name, as in postgresql+psycopg.
var schemes = []string{"postgres", "postgresql", "postgis", "psql", "pgsql", "pg", "pdo-pgsql", "pdo_pgsql", "ecto", "asyncpg", "psycopg"}

// ignored are the options that tune an app's own driver or pool. Any other that
// pgx does not know goes to the server as a setting, so a typing error shows.
var ignored = strings.Fields(`
	pgbouncer connection_limit pool_timeout socket_timeout statement_cache_size
	max_connection_lifetime max_idle_connection_lifetime
	pool max_connections min_connections encoding timeout checkout_timeout reaping_frequency idle_timeout
	prepared_statements statement_limit advisory_locks min_messages reconnect
	conn_max_age conn_health_checks atomic_requests disable_server_side_cursors
	pool_size max_overflow pool_recycle pool_pre_ping prepared_statement_cache_size prepare_threshold async_fallback
	max max_lifetime prepare uselibpqcompat supa workaround serverversion charset binary_parameters
	preparethreshold rewritebatchedinserts stringtype tcpkeepalive connecttimeout sockettimeout applicationname
	keepalives keepalives_idle keepalives_interval keepalives_count tcp_user_timeout fallback_application_name`)

// translate rewrites a URL in the terms that pgx knows. A connection string of
// keywords and values is left as it is.
func translate(text string) (string, error) {
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL || strings.Contains(scheme, "=") {
		return text, nil
	}
	scheme, _, _ = strings.Cut(strings.TrimPrefix(strings.ToLower(scheme), "jdbc:"), "+")
	if scheme == "prisma" {
		return "", errors.New("is the address of Prisma's own proxy: use the database's direct URL, which starts with postgres://")
	}
	if !slices.Contains(schemes, scheme) {
		return "", errors.New("does not start with postgres:// or postgresql://: " + remedy)
	}
	address, query, _ := strings.Cut(rest, "?")
	// Such a URL may parse, with a piece of the password as its host, port or
	// database, which a failed connection would then print.
	if passwordSpills(address, query) {
		return "", errors.New("has a password with a character that is not encoded: " + remedy)
	}
	if query = translateOptions(query); query != "" {
		address += "?" + query
	}
	return "postgres://" + address, nil
}

func passwordSpills(address, query string) bool {
	authority, path, _ := strings.Cut(address, "/")
	firstOption, _, _ := strings.Cut(query, "=")
	return strings.Count(authority, "@") > 1 || strings.Contains(authority, "#") || strings.Contains(path+firstOption, "@")
}

// translateOptions puts what it infers first, since of two values the later wins.
func translateOptions(query string) string {
	var inferred, kept []string
	hasKey := strings.Contains("&"+query, "&sslkey=")
	for option := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(option, "=")
		switch key = strings.ToLower(key); {
		case option == "" || slices.Contains(ignored, key):
		case key == "currentschema" || key == "schema_search_path":
			inferred = append(inferred, "schema="+firstSchema(value))
		case key == "ssl":
			inferred = append(inferred, "sslmode="+sslMode(value))
		case key == "sslmode":
			kept = append(kept, "sslmode="+sslMode(value))
		case key == "sslaccept" && value == "strict":
			kept = append(kept, "sslmode=verify-full")
		case key == "sslaccept", key == "gssencmode" && value != "require":
		case key == "sslcert" && !hasKey:
			// To Prisma it is the server's authority. A client's certificate comes with a key.
			inferred = append(inferred, "sslrootcert="+value)
		default:
			kept = append(kept, option)
		}
	}
	return strings.Join(append(inferred, kept...), "&")
}

func firstSchema(path string) string {
	if decoded, err := url.PathUnescape(path); err == nil {
		path = decoded
	}
	for name := range strings.SplitSeq(path, ",") {
		if name = strings.Trim(name, `" `); name != "$user" {
			return url.PathEscape(name)
		}
	}
	return ""
}

func sslMode(value string) string {
	switch value = strings.ToLower(value); value {
	case "true", "1", "", "no-verify":
		return "require"
	case "false", "0":
		return "disable"
	}
	return value
}
