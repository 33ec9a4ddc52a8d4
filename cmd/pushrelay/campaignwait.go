package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
)

// followFlags say whether a command waits for a campaign, and how it reports on it.
type followFlags struct {
	wait, asJSON bool
	timeout      duration
}

func (f *followFlags) addWaitTo(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.wait, "wait", false, "wait until the campaign has ended, with a progress bar on a terminal")
	cmd.Flags().Var(&f.timeout, "timeout", "how long --wait waits (default: no limit)")
}

func (f *followFlags) addTo(cmd *cobra.Command) {
	f.addWaitTo(cmd)
	cmd.Flags().BoolVar(&f.asJSON, "json", false, "print the campaign as JSON")
}

// report prints the campaign. After a wait, it fails unless the campaign finished and reached somebody.
func (f followFlags) report(cmd *cobra.Command, pool *pgxpool.Pool, id string) error {
	ctx := cmd.Context()
	if f.wait {
		if err := awaitCampaign(cmd, pool, id, f.timeout.Duration); ctx.Err() != nil {
			return fmt.Errorf("interrupted, which ends the wait but not the campaign: see pushrelay campaigns show %s", id)
		} else if err != nil {
			return err
		}
	}
	report, err := readCampaignReport(ctx, pool, id)
	switch {
	case err != nil:
		return err
	case f.asJSON:
		err = printJSON(cmd.OutOrStdout(), report)
	default:
		err = report.print(cmd.OutOrStdout())
	}
	switch {
	case err != nil || !f.wait:
		return err
	case report.Open():
		return fmt.Errorf("the campaign is still %s: follow it with pushrelay campaigns show %s --wait", report.Status, report.ID)
	case report.Status != query.CampaignFinished:
		return fmt.Errorf("the campaign has ended as %s", report.Status)
	case report.Progress.Total() == 0:
		return errors.New("the campaign found no active device: check the app, the platforms and the users' ids")
	case report.Progress.Delivered == 0:
		return errors.New("the campaign was delivered to no device")
	}
	return nil
}

// awaitCampaign returns once the campaign has ended, or after a timeout that is not
// zero. When nothing has moved for a while, it says why.
func awaitCampaign(cmd *cobra.Command, pool *pgxpool.Pool, id string, timeout time.Duration) error {
	const patience, longestPause = 3 * time.Second, 250 * time.Millisecond
	ctx := cmd.Context()
	var bar campaignBar
	defer bar.clear()
	start, moved := time.Now(), time.Now()
	var done int
	var said string
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, longestPause) {
		campaign, err := query.GetCampaign(ctx, pool, id)
		if err != nil || campaign.FinishedAt != nil || timeout > 0 && time.Since(start) > timeout {
			return err
		}
		bar.show(cmd, campaign.Progress)
		if campaign.Progress.Done() != done {
			done, moved = campaign.Progress.Done(), time.Now()
		} else if time.Since(moved) > patience {
			report, err := readCampaignReport(ctx, pool, id)
			if err != nil {
				return err
			}
			if why := report.standstill(); why != "" && why != said {
				bar.clear()
				warnf(cmd, "%s", why)
				said = why
			}
			moved = time.Now()
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// campaignBar appears once the audience is known. Its errors are only about drawing.
type campaignBar struct{ bar *progressbar.ProgressBar }

func (b *campaignBar) show(cmd *cobra.Command, p query.Progress) {
	if p.Waiting == 0 {
		return
	}
	if b.bar == nil || b.bar.GetMax() != p.Total() {
		b.bar = newProgressBar(cmd, isTerminal(cmd.ErrOrStderr()), int64(p.Total()), func(bar *progressbar.ProgressBar) {
			progressbar.OptionShowCount()(bar)
			// An estimate would be wrong after a pause, or for a campaign that started earlier.
			progressbar.OptionSetPredictTime(false)(bar)
		})
	}
	b.bar.Describe(display.Number(p.Failed) + " failed")
	_ = b.bar.Set(p.Done())
}

func (b *campaignBar) clear() {
	if b.bar != nil {
		_ = b.bar.Clear()
	}
}
