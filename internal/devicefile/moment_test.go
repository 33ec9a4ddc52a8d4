package devicefile

import (
	"errors"
	"testing"
	"time"
)

func TestParseMoment(t *testing.T) {
	t.Parallel()
	for want, spellings := range map[string][]string{
		"2025-11-25T00:00:00Z": {"2025-11-25", "2025/11/25", "25/11/2025", "11/25/2025", "25.11.2025", "25.11.25", "25-11-2025", "25 Nov 2025",
			"25-NOV-25", "November 25th, 2025", "Tue, Nov 25 2025", "25. November 2025", "20251125", "45986", "11/25/25 12:00 AM"},
		"2025-11-25T14:30:00Z": {"2025-11-25T14:30Z", "2025-11-25 14:30:00 UTC", "2025-11-25 15:30:00+01", "2025-11-25 11:00:00-0330",
			"2025-11-25 15:30:00 +0100 CET", "25/11/2025 14:30", "11/25/2025, 2:30:00\u202fPM", "Tue, 25 Nov 2025 14:30:00 GMT", "Tue Nov 25 14:30:00 UTC 2025",
			"Tue Nov 25 2025 15:30:00 GMT+0100 (Central European Standard Time)", "November 25, 2025 at 3:30:00 PM UTC+1",
			"1764081000", "1764081000.0", "1764081000000", "1764081000000000", "45986,6041666667"},
		"2025-02-01T00:00:00.25Z": {"01.02.2025 00:00:00,25", "1 Feb 2025 0:00:00.250", "2025-02-01T00:00:00.25"},
		"2025-03-03T00:00:00Z":    {"3/3/2025", "2025-3-3"},
		"0001-01-01T00:00:00Z":    {"", "0", "0000-00-00 00:00:00", "N/A"},
	} {
		for _, text := range spellings {
			if got, err := parseMoment(text, ""); got.Format(time.RFC3339Nano) != want || err != nil {
				t.Errorf("%q gave %v, %v", text, got, err)
			}
		}
	}
	for text, want := range map[string]error{
		"01/02/2025": errAmbiguous, "1-2-2025 10:00": errAmbiguous, "25/11/24": errAmbiguous, "31/02/2025": errNoMoment, "soon": errNoMoment,
		"2025-11-25 25:00": errNoMoment, "2025-11-25 10:00 IST": errNoMoment, "2025": errNoMoment, "1.76E+12": errNoMoment, "Nov 25": errNoMoment,
	} {
		if got, err := parseMoment(text, ""); !errors.Is(err, want) || !got.IsZero() {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
}
