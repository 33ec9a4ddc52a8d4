package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/server/doctor"
)

func newDoctor() *cobra.Command {
	var fallback string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the settings, the database and the credentials",
		Long: `Check what serve would use: the database, the schema and who has rights on it,
that a NOTIFY comes back, each credential, by asking its provider, and that the
events URL can be reached. Nothing is delivered, and nothing is changed.`,
		Example: "  pushrelay doctor --config pushrelay.yaml",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return examine(cmd, fallback) },
	}
	addFallbackFlag(cmd, &fallback)
	addAllSettingFlags(cmd)
	return cmd
}

func examine(cmd *cobra.Command, fallback string) error {
	cfg, err := loadSettings(cmd)
	if err != nil {
		return err
	}
	var findings []doctor.Finding
	if err := cfg.CheckHTTP(); err != nil {
		findings = append(findings, doctor.Finding{Subject: "http", Verdict: doctor.Failed, Text: err.Error()})
	}
	findings = append(findings, doctor.Database(cmd.Context(), cfg)...)

	channels := doctor.Channels(cmd.Context(), cfg, kinds)
	if len(channels) == 0 {
		if opened, err := openCredentials(settingsSource(cmd), cfg, fallback, nil); err != nil {
			findings = append(findings, doctor.Finding{Subject: "channels", Verdict: doctor.Failed, Text: err.Error()})
		} else {
			opened.apps.Close()
			findings = append(findings, doctor.Finding{Subject: "channels", Verdict: doctor.Warning, Text: simulatedWarning})
			cfg = opened.config
			channels = doctor.Channels(cmd.Context(), cfg, kinds)
		}
	}
	channels = append(channels, doctor.Events(cmd.Context(), cfg, kinds)...)
	if err := cmd.Context().Err(); err != nil {
		return err
	}

	var table [][]string
	failures := 0
	for _, finding := range append(findings, channels...) {
		if finding.Verdict == doctor.Failed {
			failures++
		}
		verdict, subject := string(finding.Verdict), finding.Subject
		for line := range strings.SplitSeq(finding.Text, "\n") {
			table = append(table, []string{verdict, subject, line})
			verdict, subject = "", ""
		}
	}
	if err := printTable(cmd.OutOrStdout(), table); err != nil || failures == 0 {
		return err
	}
	return fmt.Errorf("%s failed", counted(failures, "check"))
}
