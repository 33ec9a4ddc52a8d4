package devicefile

import "fmt"

// Format is a kind of file.
type Format string

// The formats. JSON is a document with an array of devices, and is only read.
const (
	CSV   Format = "csv"
	JSONL Format = "jsonl"
	JSON  Format = "json"
)

func (f Format) check() error {
	if f != "" && f != CSV && f != JSONL {
		return fmt.Errorf("the format %q is unknown: use csv or jsonl", string(f))
	}
	return nil
}

// ImportOptions may be left empty.
type ImportOptions struct {
	// Format is recognised from the content when empty.
	Format Format
	// AppID, Platform and Provider serve the lines that name none.
	AppID, Platform, Provider string
	// Map has entries such as account_id=user_id or status=ignore.
	Map []string
	// DateOrder is empty to leave ambiguous dates out.
	DateOrder DateOrder
	// DryRun rolls each batch back. Without a pool, it skips the registry's checks.
	DryRun bool
	// OnBadLine is called for each line that is left out, in order, counting
	// from 1. The reason never holds a token.
	OnBadLine func(line int, reason string)
	// OnProgress is called after each batch.
	OnProgress func(Progress)
}

func (o ImportOptions) check() error {
	if _, known := platforms[plainName(o.Platform)]; o.Platform != "" && !known {
		return fmt.Errorf("the platform %q is unknown: use ios, android, web, email, telegram or webhook", o.Platform)
	}
	if o.Format == JSON {
		return nil
	}
	return o.Format.check()
}

// Progress says how far an import has come, and how it has read the file.
type Progress struct {
	// Bytes have been read from the reader.
	Bytes int64
	// Imported and Refused count lines. A token that is listed twice counts twice.
	Imported, Refused int
	// Inactive and WithoutUser count lines among the imported ones.
	Inactive, WithoutUser int
	// WithoutZone counts those whose time zone was dropped as unknown.
	WithoutZone int
	// Platforms counts the imported lines by platform.
	Platforms map[string]int
	// Samples are the first few of those.
	Samples []Sample

	Format  Format
	Columns []Column
	// IgnoredColumns are the names in the file that mean nothing here.
	IgnoredColumns []string
	// Warnings tell of what was assumed or left out on lines that were kept.
	Warnings []string
}

// Sample is a line as it was read. Its Token is shortened.
type Sample struct {
	Line                                     int
	Token, Platform, Provider, AppID, UserID string
	Active                                   bool
}
