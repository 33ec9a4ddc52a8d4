package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/outbox"
)

// choice is a flag that takes one of a few words, in any letter case.
type choice[T ~string] struct {
	value *T
	words []string
}

func newChoice[T ~string](value *T, choices []T) choice[T] {
	c := choice[T]{value: value}
	for _, word := range choices {
		c.words = append(c.words, string(word))
	}
	return c
}

func addChoiceFlag[T ~string](cmd *cobra.Command, value *T, name, help string, choices ...T) {
	c := newChoice(value, choices)
	cmd.Flags().Var(c, name, help+": "+strings.Join(c.words, ", "))
	// It fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(c.words, cobra.ShellCompDirectiveNoFileComp))
}

func (c choice[T]) Set(word string) error {
	if word = strings.ToLower(strings.TrimSpace(word)); !slices.Contains(c.words, word) {
		return fmt.Errorf("use one of %s", strings.Join(c.words, ", "))
	}
	*c.value = T(word)
	return nil
}

func (c choice[T]) String() string { return string(*c.value) }
func (c choice[T]) Type() string   { return "name" }

var platforms = []outbox.Platform{
	outbox.PlatformIOS, outbox.PlatformAndroid, outbox.PlatformWeb, outbox.PlatformEmail, outbox.PlatformTelegram, outbox.PlatformWebhook,
}

// platformList is a flag that takes platforms with commas between them, and may be repeated.
type platformList struct{ list *[]outbox.Platform }

func addPlatformsFlag(cmd *cobra.Command, list *[]outbox.Platform, help string) {
	cmd.Flags().Var(platformList{list}, "platforms", help+", such as ios,android")
}

func (p platformList) Set(words string) error {
	for word := range strings.SplitSeq(words, ",") {
		var platform outbox.Platform
		if err := newChoice(&platform, platforms).Set(word); err != nil {
			return err
		}
		*p.list = append(*p.list, platform)
	}
	return nil
}

func (p platformList) String() string { return strings.Trim(fmt.Sprint(*p.list), "[]") }
func (p platformList) Type() string   { return "names" }

func addPlatformFlags(cmd *cobra.Command, platform *outbox.Platform, provider *outbox.Provider) {
	addChoiceFlag(cmd, platform, "platform", "the kind of device", platforms...)
	var providers []outbox.Provider
	for _, kind := range kinds {
		providers = append(providers, kind.Provider)
	}
	addChoiceFlag(cmd, provider, "provider", "if not the platform's own", providers...)
}

func addEnvironmentFlag(cmd *cobra.Command, environment *outbox.Environment) {
	addChoiceFlag(cmd, environment, "environment", "at APNs", outbox.Production, outbox.Sandbox)
}

// duration is a flag for a length of time above zero, spelt as in the settings.
type duration struct{ time.Duration }

func (d *duration) Set(text string) (err error) {
	if d.Duration, err = config.ParseDuration(text); err == nil && d.Duration == 0 {
		return fmt.Errorf("give more than %s, or leave the flag out", text)
	}
	return err
}

func (d *duration) String() string {
	if d.Duration == 0 {
		return ""
	}
	return d.Duration.String()
}

func (d *duration) Type() string { return "duration" }

// oneArgument names what is missing, which cobra.ExactArgs does not.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("give one argument: %s", what)
		}
		return nil
	}
}

// refuseEmptyFlags keeps an unset shell variable from widening a filter to every row.
func refuseEmptyFlags(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return usagef("--%s is empty: give it a value, or leave it out", name)
		}
	}
	return nil
}
