package console

import (
	"context"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

const maxToken = 4096

// search works out what was typed, and redirects. A token goes on as its digest,
// so that it stays out of the browser's history and of a proxy's log.
func (c *console) search(w http.ResponseWriter, r *http.Request) error {
	typed := r.Form.Get("q")
	term := unwrap(typed)
	if term == "" {
		return redirect(w, r, link("pushes"))
	}
	if utf8.RuneCountInString(term) > maxToken {
		return badRequest("No id, user or token is longer than 4,096 characters. Search for one of them alone.")
	}
	var found query.Found
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		found, err = query.Search(ctx, tx, typed, term)
		return err
	}); err != nil {
		return err
	}
	switch {
	case found.Row != "":
		return redirect(w, r, link("pushes/"+found.Row))
	case found.User != "" || found.Digests != "":
		return redirect(w, r, link("pushes", "user", found.User, "token", found.Digests, "app", r.Form.Get("app"), "status", r.Form.Get("status")))
	}
	if len(term) > 40 {
		term = display.Address(term)
	}
	return &problem{http.StatusNotFound, "Nothing matches “" + term + "”",
		"No push and no device has this row id, user or token. If a push was meant for it, the app never inserted the row, " +
			"its transaction was rolled back, or retention has deleted it. Search needs the whole value, and a user id's exact letter case."}
}

// unwrap drops what copying from a log or a chat leaves around a value.
func unwrap(typed string) string {
	return strings.TrimFunc(typed, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("\"'`“”‘’", r)
	})
}
