package userfile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func read(file string) (string, error) {
	var ids []string
	err := Read(strings.NewReader(file), func(id string) error {
		ids = append(ids, id)
		return nil
	})
	return strings.Join(ids, " "), err
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "42\nzoë@example.com\nauth0|7\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{
		clean, utf16, "\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", "\r"),
		"\n 42\u00a0\n\n\"zoë@example.com\",\n\u200bauth0|7", "id\n" + clean, "Trial users\n\nUser ID\n" + clean,
		"id,name,user_id\n1,\"Lee, Ada\",42\n2,\"a\nb\",zoë@example.com\n3,,\n4,c,auth0|7\nTotal\n",
		"sep=;\nPlan;UserId\ntrial;42\n;\n;zoë@example.com\n;auth0|7;\n", "plan\tuser\n\t42\n\tzoë@example.com\nx\tauth0|7\n",
	} {
		if got, err := read(file); err != nil || got != "42 zoë@example.com auth0|7" {
			t.Errorf("%q gives %q, %v", file, got, err)
		}
	}
	if got, _ := read("ada\nuser\nid\n"); got != "ada user id" {
		t.Errorf("ids that look like headers give %q", got)
	}
}

func TestWhatWouldReachTheWrongUsersIsRefused(t *testing.T) {
	for file, want := range map[string]string{
		"1\n2,3\n":                       "line 2 has several values",
		"Ada;42\n":                       "line 1 has several values",
		"name,user_id\nLee, Ada,42\n":    "line 2 has more values",
		"1\nzo\xeb\n":                    "line 2 is not UTF-8",
		"\"1\n2\n3\n":                    "line 1 has a quote",
		"1.23457E+17\n":                  "export the column as text",
		"user_id\n42.0\n":                "line 2 has 42.0",
		`["1", "2"]`:                     "it is JSON",
		"PK\x03\x04\x00":                 "it is not text",
		strings.Repeat("a", longestID+1): "longer than 255",
		strings.Repeat("a", 2<<20):       "over 1 MiB",
	} {
		if _, err := read(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gives %v, want %q", file, err, want)
		}
	}
}
