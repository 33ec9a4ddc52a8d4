//go:build interop

package icu

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/language"
)

const peer = "intl-messageformat@12.1.5"

// commonLocales have had the same plural rules since CLDR 42.
var commonLocales = strings.Fields(`ar bg ca cs cy da de el en en-IN es es-MX et fa fi fil fr fr-CA ga he hi hr hu id is it ja ko
	lt lv mk ms nb nl pl pt pt-PT ro ru sk sl sr sv th tr uk vi zh`)

// compare formats every combination here and in Node, and returns Node's version of CLDR.
func compare(t *testing.T, dir string, locales, sources, values []string) (cldr string) {
	t.Helper()
	question, _ := json.Marshal(map[string][]string{"locales": locales, "sources": sources, "values": values})
	node := exec.CommandContext(t.Context(), "node", filepath.Join(dir, "format.mjs"))
	node.Stdin, node.Stderr = bytes.NewReader(question), t.Output()
	output, err := node.Output()
	var answer struct {
		CLDR  string
		Texts map[string][][]string
	}
	if err != nil || json.Unmarshal(output, &answer) != nil || len(answer.Texts) < len(commonLocales) {
		t.Fatalf("node answered for %d locales: %v", len(answer.Texts), err)
	}
	for i, source := range sources {
		message, err := Parse(source)
		if err != nil {
			t.Fatal(err)
		}
		for locale, texts := range answer.Texts {
			in := Input{Language: NewLanguage(language.Raw.Make(locale)), Limit: 1000}
			for j, n := range values {
				in.Values = map[string]Value{"n": {Text: n}, "who": {Text: "female"}, "name": {Text: "Ada"}}
				if got, err := message.Format(in); got != texts[i][j] || err != nil {
					t.Errorf("%s, %.40s, %s: got %+q (%v), want %+q", locale, source, n, got, err, texts[i][j])
					break
				}
			}
		}
	}
	t.Logf("compared %d texts in %d locales", len(answer.Texts)*len(sources)*len(values), len(answer.Texts))
	return answer.CLDR
}

func TestAgainstIntlMessageFormat(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	install := exec.CommandContext(t.Context(), "npm", "install", "--prefix", dir, "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", peer)
	if output, err := install.CombinedOutput(); err != nil {
		t.Fatalf("npm install: %v\n%s", err, output)
	}

	spread := strings.Fields("0 1 2 5 11 21 1.5 1000000 3 22 101 0.1 0.5 2.25 10.01 1000 1001 12345.678 100000 2000000 1000000.5 10000001")
	cldr := compare(t, dir, commonLocales, []string{
		cardinals,
		"{n, plural, one {# file} other {# files}}",
		"{n, plural, offset:1 =0 {nobody} =1 {{name}} one {{name} and one other} few {a few} other {{name} and others}}",
		"{who, select, male {he} female {{n, plural, =2 {both} one {her one} other {her #}}} other {they}}",
		"{name, select, Bob {Bob} other {{who, select, female {she} other {they}}}}",
		"It's '{name}', l''{name} and {n, plural, other {'#' # '{''}'}} <b>#</b>",
		"{n, number} {n, number, integer}",
	}, spread)

	// Each version of CLDR changes the rules of a few small languages.
	locales := commonLocales
	if strings.HasPrefix(cldr, "48") {
		locales = everyLanguage()
	}
	whole := strings.Fields("800 811 1000 1001 1100 3000 21000 40000 100000 1000000 1100000 2000000 10000001")
	for n := range 130 {
		whole = append(whole, strconv.Itoa(n))
	}
	compare(t, dir, locales, []string{cardinals}, append(spread, whole...))
	compare(t, dir, locales, []string{ordinals}, whole)
}

func everyLanguage() (names []string) {
	const letters = "abcdefghijklmnopqrstuvwxyz"
	for _, a := range letters {
		for _, b := range letters {
			for _, c := range append(strings.Split(letters, ""), "") {
				name := string(a) + string(b) + c
				if base, err := language.ParseBase(name); err == nil && base.String() == name && name != "und" {
					names = append(names, name)
				}
			}
		}
	}
	return names
}
