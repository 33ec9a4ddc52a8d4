package query

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/template"
)

// TemplateName is a template as a list shows it.
type TemplateName struct {
	AppID     string   `json:"app_id"`
	Name      string   `json:"name"`
	Locales   []string `json:"locales"`
	UpdatedAt Time     `json:"updated_at"`
}

// TemplateNames lists the templates that come after one, by app and name. An
// empty app stands for all.
func TemplateNames(ctx context.Context, db Querier, app string, after TemplateName, limit int) ([]TemplateName, error) {
	names, err := collect[TemplateName](ctx, db, `
		SELECT app_id, name, array_agg(locale ORDER BY locale), max(updated_at) FROM push_templates
		WHERE ($1 = '' OR app_id = $1) AND (app_id, name) > ($2, $3) GROUP BY 1, 2 ORDER BY 1, 2 LIMIT $4`, app, after.AppID, after.Name, limit)
	if err != nil {
		return nil, fmt.Errorf("list templates: %w", err)
	}
	return names, nil
}

// TemplateRows returns the rows of one template, or of all the app's for an empty name.
func TemplateRows(ctx context.Context, db Querier, app, name string) ([]template.Row, error) {
	rows, err := db.Query(ctx, `
		SELECT name, locale, coalesce(title, ''), coalesce(body, ''), payload::text FROM push_templates
		WHERE app_id = $1 AND ($2 = '' OR name = $2) ORDER BY 1, 2`, app, name)
	if err == nil {
		var found []template.Row
		if found, err = pgx.CollectRows(rows, scanTemplate); err == nil {
			return found, nil
		}
	}
	return nil, fmt.Errorf("read templates: %w", err)
}

func scanTemplate(source pgx.CollectableRow) (row template.Row, err error) {
	var payload *string
	if err = source.Scan(&row.Name, &row.Locale, &row.Title, &row.Body, &payload); payload != nil {
		row.Payload = json.RawMessage(*payload)
	}
	return row, err
}

// TemplateChanges counts rows of push_templates.
type TemplateChanges struct {
	Added, Changed, Removed int
	// LostPayloads had a payload, and have none now.
	LostPayloads int
}

type storedTemplate struct {
	Name, Locale string
	HasPayload   bool
}

// SaveTemplates stores all the rows or none. Each replaces the row of its name
// and locale, however that is spelled. Other rows in the locales to prune are deleted.
func SaveTemplates(ctx context.Context, pool *pgxpool.Pool, app string, rows []template.Row, prune []string) (changes TemplateChanges, err error) {
	for range maxTries {
		err = Write(ctx, pool, func(ctx context.Context, tx Tx) (err error) {
			changes, err = saveTemplates(ctx, tx, app, rows, prune)
			return err
		})
		if !isDeadlock(err) {
			break
		}
	}
	if err != nil {
		return TemplateChanges{}, fmt.Errorf("save templates: %w", err)
	}
	return changes, nil
}

func saveTemplates(ctx context.Context, tx Tx, app string, rows []template.Row, prune []string) (changes TemplateChanges, err error) {
	var names, locales, titles, bodies, payloads []string
	for _, row := range rows {
		names, titles, bodies, payloads = append(names, row.Name), append(titles, row.Title), append(bodies, row.Body), append(payloads, string(row.Payload))
	}
	all, err := collect[storedTemplate](ctx, tx, `
		SELECT name, locale, payload IS NOT NULL FROM push_templates WHERE app_id = $1 AND ($2 OR name = ANY ($3)) ORDER BY locale COLLATE "C" DESC`,
		app, len(prune) > 0, names)
	if err != nil {
		return changes, err
	}
	unmatched := map[[2]string]storedTemplate{}
	for _, old := range all {
		unmatched[[2]string{old.Name, template.LocaleKey(old.Locale)}] = old
	}
	for _, row := range rows {
		key := [2]string{row.Name, template.LocaleKey(row.Locale)}
		old, known := unmatched[key]
		if !known {
			old.Locale = row.Locale
			changes.Added++
		}
		if old.HasPayload && len(row.Payload) == 0 {
			changes.LostPayloads++
		}
		locales = append(locales, old.Locale)
		delete(unmatched, key)
	}
	var goneNames, goneLocales []string
	for key, old := range unmatched {
		if slices.ContainsFunc(prune, func(locale string) bool { return template.LocaleKey(locale) == key[1] }) {
			goneNames, goneLocales = append(goneNames, old.Name), append(goneLocales, old.Locale)
		}
	}
	err = tx.QueryRow(ctx, `
		WITH saved AS (
			INSERT INTO push_templates AS t (app_id, name, locale, title, body, payload)
			SELECT $1, name, locale, title, body, nullif(payload, '')::jsonb
			FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::text[]) given (name, locale, title, body, payload) ORDER BY name, locale
			ON CONFLICT (app_id, name, locale) DO UPDATE SET title = excluded.title, body = excluded.body, payload = excluded.payload
			WHERE t.digest <> excluded.digest
			RETURNING 1
		), removed AS (
			DELETE FROM push_templates WHERE app_id = $1 AND (name, locale) IN (SELECT * FROM unnest($7::text[], $8::text[])) RETURNING 1)
		SELECT (SELECT count(*) FROM saved), (SELECT count(*) FROM removed)`,
		app, names, locales, titles, bodies, payloads, goneNames, goneLocales).Scan(&changes.Changed, &changes.Removed)
	changes.Changed = max(changes.Changed-changes.Added, 0)
	return changes, err
}

// DeleteTemplate deletes a template's rows in these locales.
func DeleteTemplate(ctx context.Context, pool *pgxpool.Pool, app, name string, locales []string) error {
	_, err := change(ctx, pool, `DELETE FROM push_templates WHERE app_id = $1 AND name = $2 AND locale = ANY ($3)`, app, name, locales)
	if err != nil {
		return fmt.Errorf("delete the template: %w", err)
	}
	return nil
}
