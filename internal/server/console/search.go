package console

import (
	"context"
	"net/http"
	"net/url"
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
		return badRequest("No user, token, id or key is longer than 4,096 characters. Search for one of them alone.")
	}
	var found query.Found
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		found, err = query.Search(ctx, tx, typed, term)
		return err
	}); err != nil {
		return err
	}
	if len(term) > 40 {
		term = display.Address(term)
	}
	switch matches := matchesOf(found, r.Form); len(matches) {
	case 0:
		return &problem{http.StatusNotFound, "Nothing matches “" + term + "”",
			"No user, token, id or idempotency key has this value. Search needs the whole value, in its exact letter case. " +
				"If the value is right, the app never inserted the row, its transaction was rolled back, or retention has deleted it."}
	case 1:
		return redirect(w, r, matches[0].Link)
	default:
		return c.render(w, r, http.StatusOK, matchesView, "Search", matches)
	}
}

// searchMatch is one thing that a search term can mean.
type searchMatch struct{ Label, Link string }

func matchesOf(found query.Found, form url.Values) (matches []searchMatch) {
	if found.Row != "" {
		matches = append(matches, searchMatch{"The push with this id", link("pushes/" + found.Row)})
	}
	if found.User != "" || found.Digests != "" {
		label := "The user with this id"
		if found.User == "" {
			label = "The device with this token or id"
		}
		matches = append(matches, searchMatch{label,
			link("pushes", "user", found.User, "token", found.Digests, "app", form.Get("app"), "status", form.Get("status"))})
	}
	for _, row := range found.Keyed {
		if row.ID != found.Row {
			matches = append(matches, searchMatch{"The push with this idempotency key in the app " + row.App, link("pushes/" + row.ID)})
		}
	}
	for _, campaign := range found.Campaigns {
		matches = append(matches, searchMatch{"The campaign with this id or key in the app " + campaign.App, link("campaigns/" + campaign.ID)})
	}
	return matches
}

// unwrap drops what copying from a log or a chat leaves around a value.
func unwrap(typed string) string {
	return strings.TrimFunc(typed, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("\"'`“”‘’", r)
	})
}
