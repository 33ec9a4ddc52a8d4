package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/pushrelay/pushrelay/internal/channel"
)

// Source is everything that settings come from. The process's own environment
// counts only if it is passed here.
type Source struct {
	// Flags is a parsed set that went through [AddFlags], or nil.
	Flags *pflag.FlagSet
	// Environ is in the form of os.Environ.
	Environ []string
	// Overrides win over all else, and an empty one restores the default. A key
	// is the file's ("http.addr") or the variable ("PUSH_HTTP_ADDR").
	Overrides map[string]string
}

// value is a setting's text, and the name that the user gave it by. A default
// has no name.
type value struct {
	text   string
	name   string
	inFile bool
}

// AddFlags adds --config, and a flag for each setting that is no secret.
func AddFlags(flags *pflag.FlagSet, kinds []channel.Kind) {
	flags.String("config", "", "YAML `file` with settings (also PUSH_CONFIG)")
	known := newCatalogue(general, kinds)
	for _, id := range slices.Sorted(maps.Keys(known)) {
		if s := known[id]; !s.secret {
			flags.String(flagName(id), s.fallback, s.help)
		}
	}
}

// Load reads and checks the settings. Its error has a line for each bad one,
// and its warnings are worth showing either way. A channel's own settings are
// checked when the channel is opened.
func Load(source Source, kinds []channel.Kind) (Config, []string, error) {
	known := newCatalogue(general, kinds)
	environment := readEnvironment(source.Environ)
	warnings := environment.strangers(known)
	home := cmp.Or(environment["HOME"], environment["USERPROFILE"])

	fromFile := &file{}
	named := value{text: environment["PUSH_CONFIG"], name: "PUSH_CONFIG"}
	if flag := givenFlag(source.Flags, "config"); flag != nil {
		named = value{text: flag.Value.String(), name: "--config"}
	}
	if named.text != "" {
		var err error
		if fromFile, err = readFile(expandHome(named.text, home), known, appCatalogue(kinds)); err != nil {
			return Config{}, warnings, fmt.Errorf("%s: %w", named.name, err)
		}
	}

	values, err := merge(known, fromFile.values, environment.values(known), source)
	if err != nil {
		return Config{}, warnings, err
	}
	resolvePaths(values, known, fromFile.path, home)
	for _, entry := range fromFile.apps {
		resolvePaths(entry.values, known, fromFile.path, home)
	}

	config := Config{File: fromFile.path, FileSum: fromFile.sum, CatchAll: !fromFile.hasApps, values: values}
	problems := fromFile.problems
	for _, s := range general {
		if text := values[canonical(s.key)].text; s.apply != nil && text != "" {
			if err := s.apply(&config, text); err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", config.Name(s.key), err))
			}
		}
	}
	config.Apps, err = buildApps(values, fromFile.apps, kinds)
	if err := errors.Join(append(problems, err)...); err != nil {
		return Config{}, warnings, err
	}
	return config, warnings, nil
}

// merge lays the sources over one another. Viper gets the file and the
// environment as text that is already read: its own readers would turn a key id
// into a number and look at the process's environment.
func merge(known catalogue, fromFile, fromEnvironment map[string]value, source Source) (map[string]value, error) {
	layers := viper.New()
	merged := map[string]value{}
	for _, layer := range []map[string]value{fromFile, fromEnvironment} {
		texts := map[string]any{}
		for id, given := range layer {
			texts[id], merged[id] = given.text, given
		}
		if err := layers.MergeConfigMap(texts); err != nil {
			return nil, err
		}
	}
	for id, s := range known {
		layers.SetDefault(id, s.fallback)
		if flag := givenFlag(source.Flags, flagName(id)); flag != nil {
			merged[id] = value{name: "--" + flag.Name}
			if err := layers.BindPFlag(id, flag); err != nil {
				return nil, err
			}
		}
	}
	for key, text := range source.Overrides {
		id := canonical(strings.TrimPrefix(key, prefix))
		s, ok := known[id]
		if !ok {
			return nil, fmt.Errorf("override of %s: there is no such setting", key)
		}
		layers.Set(id, cmp.Or(text, s.fallback))
		merged[id] = value{name: variable(id)}
	}
	for id := range known {
		given := merged[id]
		given.text = trim(layers.GetString(id))
		merged[id] = given
	}
	return merged, nil
}

// givenFlag returns a flag that was passed with a value, or nil.
func givenFlag(flags *pflag.FlagSet, name string) *pflag.Flag {
	if flags == nil || !flags.Changed(name) || trim(flags.Lookup(name).Value.String()) == "" {
		return nil
	}
	return flags.Lookup(name)
}
