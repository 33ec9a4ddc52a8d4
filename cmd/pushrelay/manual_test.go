package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

var (
	codeBlock    = regexp.MustCompile("(?s)```.*?```")
	markdownLink = regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
)

// prose returns a page without its code blocks, whose comments look like headings.
func prose(t *testing.T, path string) string {
	t.Helper()
	page, err := os.ReadFile(path)
	check(t, err)
	return codeBlock.ReplaceAllString(string(page), "")
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(page, -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestTheManualsLinksResolveAndItsIndexIsWhole(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob("../../docs/*.md")
	check(t, err)
	index := prose(t, "../../docs/README.md")
	for _, page := range append(pages, "../../README.md") {
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(index, "]("+name+")") {
			t.Errorf("docs/README.md does not list %s", name)
		}
		for _, link := range markdownLink.FindAllStringSubmatch(prose(t, page), -1) {
			file, anchor, target := link[1], link[2], page
			if strings.Contains(file, "://") {
				continue
			}
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(prose(t, target)), anchor) {
				t.Errorf("%s: %s has no heading #%s", page, target, anchor)
			}
		}
	}
}

func TestTheReadmesLoopRunsUnderDev(t *testing.T) {
	t.Parallel()
	dev := newShell(t).start("dev")
	conn, err := pgx.Connect(t.Context(), dev.await(`psql "([^"]+)"`))
	check(t, err)
	for _, block := range pageSQL(t, "README.md", "") {
		_, err = conn.Exec(t.Context(), block)
		check(t, err)
	}
	check(t, conn.Close(t.Context()))
	dev.await(`(?m)arrived +apns +9f3c.* Order shipped: It arrives on Friday$`)
	dev.await(`(?m)arrived +apns +9f3c.* Half price today$`)
	dev.await(`(?m)arrived +apns .* 5 nouveaux fichiers$`)
	dev.await(`(?m)arrived +fcm .* 5 nowych plików$`)
	dev.await(`(?m)arrived +email .* 5 new files$`)
	dev.signal(syscall.SIGINT).ends(0)
}
