package template

import (
	"strings"
	"testing"
)

func TestEachDeviceGetsTheClosestLocale(t *testing.T) {
	t.Parallel()
	for have, choices := range map[string]map[string]string{
		"fr fr-CA": {"fr-BE": "fr", "fr_CA": "fr-CA", "FR-ca": "fr-CA", "fr_CA.UTF-8": "fr-CA", "fr-CH, fr;q=0.9": "fr", "fra": "fr",
			"fr-Latn-CA": "fr-CA", "fr-CA-u-ca-gregory": "fr-CA", " fr ": "fr", "de": "", "": "", "C": "", "@": "", "und": "", "fry": ""},
		"pt_BR":                    {"PT-br": "pt_BR", "pt-rBR": "pt_BR", "pt": "pt_BR", "pt-PT": ""},
		"pt pt-PT":                 {"pt-AO": "pt-PT", "pt-BR": "pt"},
		"es es-419":                {"es-MX": "es-419", "es_ES": "es"},
		"en-US en":                 {"en_US@calendar=japanese": "en-US", "en_US_POSIX": "en-US", "en-GB": "en"},
		"zh-Hant zh-Hans":          {"zh-TW": "zh-Hant", "zh_HK": "zh-Hant", "zh_TW_#Hant": "zh-Hant", "zh-Hans-HK": "zh-Hans", "zh": "zh-Hans", "zh-CHT": "zh-Hant"},
		"zh-TW zh-CN":              {"zh-Hant": "zh-TW", "zh-Hant-TW": "zh-TW", "zh-HK": "zh-TW", "zh-Hans-US": "zh-CN", "zh-SG": "zh-CN"},
		"zh":                       {"zh-Hans-CN": "zh", "zh-TW": "zh"},
		"he id yi fil nb":          {"iw": "he", "iw_IL": "he", "in-ID": "id", "ji": "yi", "tl-PH": "fil", "no_NO": "nb"},
		"iw no":                    {"he-IL": "iw", "nb-NO": "no"},
		"sr sr-Latn":               {"sr_RS": "sr", "sr_RS@latin": "sr-Latn", "b+sr+Latn": "sr-Latn", "sh": "sr-Latn", "sr-Cyrl-BA": "sr"},
		"de de-formal pirate_x ca": {"de_FORMAL": "de-formal", "de-AT": "de", "Pirate-X": "pirate_x", "ca-ES-valencia": "ca"},
	} {
		rows := []Row{{Title: "fallback"}}
		for locale := range strings.FieldsSeq(have) {
			rows = append(rows, Row{Locale: locale, Title: locale})
		}
		set := Compile("t", rows)
		for device, want := range choices {
			for range 2 { // The second answer is remembered.
				if got, ok := set.Locale(device); got != want || !ok {
					t.Errorf("of %s, %q got %q, want %q", have, device, got, want)
				}
			}
		}
	}
}
