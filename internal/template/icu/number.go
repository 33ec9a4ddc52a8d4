package icu

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"golang.org/x/text/number"
)

// Language holds one locale's plural rules and its way of writing numbers. It is
// safe for concurrent use.
type Language struct {
	cardinal, ordinal rule
	printer           *message.Printer
	// groupFrom is the least number that is written with a separator.
	groupFrom   float64
	latinDigits bool
	french      bool
}

// lateGroupers write 1000 but 10 000.
var lateGroupers = strings.Fields("be bg es et hu hy it ka lv pl sl sq")

// NewLanguage returns the rules for a tag. An undetermined one has English's.
func NewLanguage(tag language.Tag) *Language {
	if tag.IsRoot() {
		tag = language.English
	}
	base, _, region := tag.Raw()
	name := base.String()
	if name == "pt" && region.String() == "PT" {
		name = "pt-PT"
	}
	l := &Language{groupFrom: 1000, french: name == "fr" && region.String() != "CA"}
	l.cardinal, l.ordinal = rulesOf(name)
	american := name == "es" && (region.String() == "US" || language.MustParseRegion("419").Contains(region))
	if name == "pt-PT" || slices.Contains(lateGroupers, name) && !american {
		l.groupFrom = 10000
	}
	// x/text has CLDR 32, since when plain Arabic has moved to Latin digits.
	switch tag.String() {
	case "ar":
		tag = language.MustParse("ar-u-nu-latn")
	case "ar-EG":
		tag = language.Arabic
	}
	l.printer = message.NewPrinter(tag)
	l.latinDigits = l.printer.Sprint(number.Decimal(1)) == "1"
	return l
}

// parseNumber also takes a number that came as a string, as a bigint does from
// JavaScript. Up to its limit, a float64 holds every whole number.
func parseNumber(text string) (float64, bool) {
	if len(text) > 64 || strings.Trim(text, "+-.0123456789eE") != "" {
		return 0, false
	}
	n, err := strconv.ParseFloat(text, 64)
	return n, err == nil && math.Abs(n) < 1e15
}

// split gives n as it is shown, rounded to three decimals and without its sign.
func split(n float64) (whole int64, thousandths int) {
	n = math.Abs(n)
	if n >= 1e12 {
		return int64(n), min(int(math.Round((n-math.Trunc(n))*1000)), 999)
	}
	scaled := int64(math.Round(n * 1000))
	return scaled / 1000, int(scaled % 1000)
}

func (l *Language) decimal(n float64) string {
	whole, thousandths := split(n)
	if l.latinDigits && thousandths == 0 && n >= 0 && whole < 1000 {
		return strconv.Itoa(int(whole))
	}
	n = math.Copysign(float64(whole)+float64(thousandths)/1000, n)
	if math.Abs(n) < l.groupFrom {
		return l.printer.Sprint(number.Decimal(n, number.NoSeparator()))
	}
	text := l.printer.Sprint(number.Decimal(n))
	if l.french {
		return strings.ReplaceAll(text, "\u00a0", "\u202f")
	}
	return text
}

func (l *Language) integer(n float64) string { return l.decimal(math.Round(n)) }

func (l *Language) percent(n float64) string {
	return l.printer.Sprint(number.Percent(math.Round(n*100) / 100))
}
