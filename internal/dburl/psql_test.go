package dburl_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/dburl"
)

func TestPsqlGetsOnlyWhatLibpqKnows(t *testing.T) {
	t.Parallel()
	for given, want := range map[string]string{
		"postgres://u:p%40@h/d?pool_max_conns=3&options=-c%20a":                "postgres://u:p%40@h/d?options=-c%20a",
		"postgres://h/d?schema=push":                                           "postgres://h/d",
		"postgres:///d":                                                        "postgres:///d",
		"postgresql+psycopg://h/d?pool_size=5&sslmode=disable&search_path=a":   "postgres://h/d?sslmode=disable",
		"jdbc:postgresql://h/d?currentSchema=push&ssl=true":                    "postgres://h/d?sslmode=require",
		`host=h schema = push password='a\' schema=b' pool_max_conns=3 user=u`: `host=h password='a\' schema=b' user=u`,
	} {
		if got := dburl.ForPsql(given); got != want {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}
