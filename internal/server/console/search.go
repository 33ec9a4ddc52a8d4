package console

import (
	"context"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
)

const maxToken = 4096

// search works out what was typed, and redirects. A token goes on as its digest,
// so that it stays out of the browser's history and of a proxy's log.
func (c *console) search(w http.ResponseWriter, r *http.Request) error {
	typed := r.Form.Get("q")
	query := unwrap(typed)
	if query == "" {
		return redirect(w, r, link("pushes"))
	}
	if utf8.RuneCountInString(query) > maxToken {
		return badRequest("No id, user or token is longer than 4,096 characters. Search for one of them alone.")
	}
	var id *string
	if uuidShape.MatchString(query) {
		id = &query
	}

	var row, user, digest string
	if err := c.read(r, func(ctx context.Context, tx peek.Tx) error {
		return tx.QueryRow(ctx, `
			SELECT coalesce((SELECT id::text FROM push_outbox WHERE id = $1), ''),
				coalesce((SELECT name FROM unnest(ARRAY[$2::text, $3::text]) name
					WHERE (SELECT true FROM push_devices WHERE user_id = name LIMIT 1)
						OR (SELECT true FROM push_outbox WHERE user_id = name AND parent_id IS NULL ORDER BY user_id LIMIT 1)
					LIMIT 1), ''),
				coalesce((SELECT string_agg(DISTINCT digest::text, ',') FROM unnest(push_token_digests($3)) digest
					WHERE (SELECT true FROM push_devices WHERE token_digest = digest LIMIT 1)
						OR EXISTS (SELECT FROM push_rows_for_token(digest, 1))), '')`,
			id, typed, query).Scan(&row, &user, &digest)
	}); err != nil {
		return err
	}
	switch {
	case row != "":
		return redirect(w, r, link("pushes/"+row))
	case user != "" || digest != "":
		return redirect(w, r, link("pushes", "user", user, "token", digest, "app", r.Form.Get("app"), "status", r.Form.Get("status")))
	}
	if len(query) > 40 {
		query = display.Address(query)
	}
	return &problem{http.StatusNotFound, "Nothing matches “" + query + "”",
		"No push and no device has this row id, user or token. If a push was meant for it, the app never inserted the row, " +
			"its transaction was rolled back, or retention has deleted it. Search needs the whole value, and a user id's exact letter case."}
}

// unwrap drops what copying from a log or a chat leaves around a value.
func unwrap(typed string) string {
	return strings.TrimFunc(typed, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("\"'`“”‘’", r)
	})
}
