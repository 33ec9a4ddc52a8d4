package query

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// MaxCampaignUsers is the table's limit on user_ids.
const MaxCampaignUsers = 10_000_000

// InsertCampaign is [Insert] for a campaign.
func InsertCampaign(ctx context.Context, pool *pgxpool.Pool, columns Values) (Inserted, error) {
	inserted, err := insertInto(ctx, pool, "push_campaigns", []Values{columns})
	if err != nil {
		return Inserted{}, err
	}
	return inserted[0], nil
}

// EndedError means that a campaign has ended, and so cannot get the status that was asked for.
type EndedError struct{ Status CampaignStatus }

func (e *EndedError) Error() string {
	return fmt.Sprintf("the campaign has ended as %s, so nothing was changed", e.Status)
}

// UpdateCampaign sets some columns and clears others. It trusts their names. Its
// error may be [ErrBadID], [ErrNoCampaign] or an [*EndedError].
func UpdateCampaign(ctx context.Context, pool *pgxpool.Pool, id string, set Values, cleared []string) error {
	id, err := parseID(id)
	if err != nil {
		return err
	}
	assignments, args := []string{"updated_at = now()"}, []any{id}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(set)), cleared) {
		args = append(args, set.argument(name))
		assignments = append(assignments, fmt.Sprintf("%s = $%d", name, len(args)))
	}
	return Write(ctx, pool, func(ctx context.Context, tx Tx) error {
		var status CampaignStatus
		err := tx.QueryRow(ctx, `UPDATE push_campaigns SET `+strings.Join(assignments, ", ")+` WHERE id = $1 RETURNING status`, args...).Scan(&status)
		// The table's trigger ignores a change of status that is not possible.
		switch wanted := CampaignStatus(set["status"]); {
		case errors.Is(err, pgx.ErrNoRows):
			return ErrNoCampaign
		case err != nil:
			return fmt.Errorf("change the campaign: %w", err)
		case wanted != "" && status != wanted && status != CampaignSending:
			return &EndedError{status}
		}
		return nil
	})
}

// PauseCampaign reports whether it paused the campaign.
func PauseCampaign(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	return moveCampaign(ctx, pool, id, CampaignPaused, CampaignPending, CampaignSending)
}

// ResumeCampaign lets a paused campaign go on, or a failed one try again, and reports whether it did.
func ResumeCampaign(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	return moveCampaign(ctx, pool, id, CampaignPending, CampaignPaused, CampaignFailed)
}

// CancelCampaign reports whether it cancelled the campaign.
func CancelCampaign(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error) {
	return moveCampaign(ctx, pool, id, CampaignCancelled, CampaignPending, CampaignSending, CampaignPaused)
}

func moveCampaign(ctx context.Context, pool *pgxpool.Pool, id string, to CampaignStatus, from ...CampaignStatus) (bool, error) {
	id, err := parseID(id)
	if err != nil {
		return false, err
	}
	changed, err := change(ctx, pool, `UPDATE push_campaigns SET status = $2 WHERE id = $1 AND status = ANY ($3)`, id, to, from)
	if err != nil {
		return false, fmt.Errorf("set the campaign to %s: %w", to, err)
	}
	return changed > 0, nil
}
