package store

import (
	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/template"
)

// TemplateName names a template in all its locales.
type TemplateName struct{ App, Name string }

// Template is the rows of one name. Its version changes with any edit, and is zero without rows.
type Template struct {
	TemplateName
	Version int64
	Rows    []template.Row
}

const changedTemplatesSQL = `
	SELECT known.number, stored.version, t.locale IS NOT NULL, coalesce(t.locale, ''), coalesce(t.title, ''), coalesce(t.body, ''), t.payload
	FROM unnest($1::text[], $2::text[], $3::bigint[]) WITH ORDINALITY AS known (app_id, name, version, number),
		LATERAL (SELECT coalesce(bit_xor(digest), 0) AS version FROM push_templates WHERE app_id = known.app_id AND name = known.name) stored
		LEFT JOIN LATERAL (SELECT * FROM push_templates WHERE app_id = known.app_id AND name = known.name
			AND stored.version <> known.version OFFSET 0) t ON true
	WHERE stored.version <> known.version`

// ChangedTemplates returns those of the known templates whose version is another by now.
func (s *Store) ChangedTemplates(known []Template) (map[TemplateName]Template, error) {
	var (
		changed = map[TemplateName]Template{}
		number  int
		version int64
		found   bool
		row     template.Row
		payload []byte
	)
	err := s.read(func(b *pgx.Batch) {
		eachRow(b.Queue(changedTemplatesSQL,
			column(known, func(t Template) string { return t.App }),
			column(known, func(t Template) string { return t.Name }),
			column(known, func(t Template) int64 { return t.Version }),
		), func() {
			name := known[number-1].TemplateName
			t := Template{name, version, changed[name].Rows}
			if row.Name, row.Payload = name.Name, payload; found {
				t.Rows = append(t.Rows, row)
			}
			changed[name] = t
		}, &number, &version, &found, &row.Locale, &row.Title, &row.Body, &payload)
	})
	return changed, err
}
