package devicefile

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// DateOrder says how to read a date such as 01/02/2025.
type DateOrder string

// The orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
	yearFirst  DateOrder = "ymd"
)

// These errors read on from "it".
var (
	errNoMoment  = errors.New("is no date that can be read: write it as 2025-01-31T09:30:00Z")
	errAmbiguous = errors.New("could be two different days: give --date-order dmy or mdy")
)

var (
	// clock matches lower-case text. A zone's name is known only as UTC, or beside its offset.
	clock = regexp.MustCompile(`t?(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?` +
		`\s*(?:([+-]\d\d?):?(\d\d)?(?: [a-z]{3,5}$| \(.*\)$)?)?`)
	datePart = regexp.MustCompile(`\d+|\pL+`)
	fillers  = strings.Fields("at of st nd rd th mon monday tue tues tuesday wed wednesday thu thur thurs thursday fri friday sat saturday sun sunday")
)

// isNoTime knows how programs write a time that was never set.
func isNoTime(text string) bool {
	text = strings.ToLower(trim(text))
	return slices.Contains([]string{"", "0", "-", "n/a", "nan", "nat", "none", "never", "false"}, text) ||
		strings.HasPrefix(text, "0000-00-00") || strings.HasPrefix(text, "0001-01-01")
}

// parseMoment takes a time without a zone to be in UTC.
func parseMoment(text string, order DateOrder) (time.Time, error) {
	if isNoTime(text) {
		return time.Time{}, nil
	}
	text = trim(text)
	moment, err := time.Parse(time.RFC3339, text)
	if err != nil && strings.Trim(text, "0123456789.,") == "" && strings.Count(text, ".") < 2 {
		moment, err = parseCount(strings.Replace(text, ",", ".", 1))
	} else if err != nil {
		moment, err = parseWritten(strings.ToLower(strings.Join(strings.Fields(text), " ")), order)
	}
	if moment = moment.UTC(); err != nil || moment.Year() < 1 || moment.Year() > 9999 {
		return time.Time{}, cmp.Or(err, errNoMoment)
	}
	return moment, nil
}

// parseCount tells by its digits what a number counts.
func parseCount(text string) (time.Time, error) {
	const unixEpochInSpreadsheets = 25569
	digits, decimals, _ := strings.Cut(text, ".")
	whole, err := strconv.ParseInt(digits, 10, 64)
	fraction, _ := strconv.ParseFloat("0."+decimals, 64)
	switch size := len(digits); {
	case err != nil:
	case size == 5 && whole > unixEpochInSpreadsheets:
		return time.Unix((whole-unixEpochInSpreadsheets)*86400+int64(fraction*86400+0.5), 0), nil
	case size == 8:
		if day, err := time.Parse("20060102", text); err == nil {
			return day, nil
		}
	case size == 10:
		return time.Unix(whole, int64(fraction*1e6+0.5)*1000), nil
	case size == 13:
		return time.UnixMilli(whole), nil
	case size == 16:
		return time.UnixMicro(whole), nil
	case size == 19:
		return time.Unix(0, whole), nil
	}
	return time.Time{}, errNoMoment
}

func parseWritten(text string, order DateOrder) (time.Time, error) {
	var sinceMidnight time.Duration
	if found := clock.FindStringSubmatch(text); found != nil {
		var ok bool
		if sinceMidnight, ok = readClock(found); !ok {
			return time.Time{}, errNoMoment
		}
		text = strings.Replace(text, found[0], " ", 1)
	}
	parts := slices.DeleteFunc(datePart.FindAllString(text, -1), func(part string) bool { return slices.Contains(fillers, part) })
	if len(parts) != 3 {
		return time.Time{}, errNoMoment
	}
	readings := map[DateOrder]time.Time{DayFirst: date(parts[2], parts[1], parts[0])}
	isNamed := atoi(parts[0]) == 0 || atoi(parts[1]) == 0
	// Where dates have dots, the day comes before the month.
	if isNamed || !strings.Contains(text, ".") || readings[DayFirst].IsZero() {
		readings[MonthFirst] = date(parts[2], parts[0], parts[1])
	}
	if len(parts[0]) == 4 || !isNamed && !strings.Contains(text, ".") {
		readings[yearFirst] = date(parts[0], parts[1], parts[2])
	}
	day := readings[order]
	if !day.IsZero() {
		return day.Add(sinceMidnight), nil
	}
	for _, reading := range readings {
		if !reading.IsZero() && !day.IsZero() && !reading.Equal(day) {
			return time.Time{}, errAmbiguous
		}
		day = cmp.Or(day, reading)
	}
	if day.IsZero() {
		return day, errNoMoment
	}
	return day.Add(sinceMidnight), nil
}

// readClock takes the groups of [clock], and gives the time in UTC.
func readClock(found []string) (time.Duration, bool) {
	hour, minute, second, half := atoi(found[1]), atoi(found[2]), atoi(found[3]), found[5]
	if hour > 24 || minute > 59 || second > 60 || half != "" && hour > 12 {
		return 0, false
	}
	if half != "" {
		hour = hour%12 + 12*strings.Count(half, "p")
	}
	offsetMinutes := atoi(found[7])
	if strings.HasPrefix(found[6], "-") {
		offsetMinutes = -offsetMinutes
	}
	seconds := (hour-atoi(found[6]))*3600 + (minute-offsetMinutes)*60 + second
	return time.Duration(seconds)*time.Second + time.Duration(atoi((found[4] + "000000000")[:9])), true
}

// date is zero if there is no such day. A month may be named in English.
func date(year, month, day string) time.Time {
	y, m, d := atoi(year), time.Month(atoi(month)), atoi(day)
	for named := time.January; named <= time.December; named++ {
		if len(month) >= 3 && strings.HasPrefix(strings.ToLower(named.String()), month) {
			m = named
		}
	}
	if len(year) == 2 {
		y += 2000
	}
	moment := time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
	if len(year) != 2 && len(year) != 4 || y == 0 || year[0] > '9' || moment.Month() != m || moment.Day() != d {
		return time.Time{}
	}
	return moment
}

// atoi gives 0 for what is no number.
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
