package devicefile

import (
	"fmt"
	"regexp"
	"strings"
)

// hint is what the name of an unknown column suggests.
type hint int

const (
	hintNone hint = iota
	hintOwner
	hintOn
	hintOff
	hintOffSince
	hintSandbox
)

const offWords = `(deleted|discarded|removed|archived|disabled|deactivated|inactive|revoked|expired|invalid|invalidated|` +
	`unsubscribed|uninstalled|unregistered|blocked|banned|bounced|optout|optedout|loggedout|signedout)`

// hints match a plainName. The first that does counts.
var hints = []struct {
	hint hint
	name *regexp.Regexp
}{
	{hintOffSince, regexp.MustCompile(offWords + `(at|on|date|time)$`)},
	{hintOff, regexp.MustCompile(offWords + `$`)},
	{hintNone, regexp.MustCompile(`^last`)},
	{hintSandbox, regexp.MustCompile(`sandbox$|^(is|apns|use)?(dev|development|debug)(build|mode)?$`)},
	{hintOn, regexp.MustCompile(`(status|state|valid|enabled|active|subscribed|optin|optedin|allowed|authorized|granted|permissions?|consent)$`)},
	{hintOwner, regexp.MustCompile(`(user|account|member|owner|customer|client|profile|subscriber|person|contact|recipient|employee|login|identity)s?` +
		`(id|uid|uuid|guid|key|ref|pk|fk|no|number|name|email)?$|^(alias|email)$`)},
}

var environmentName = regexp.MustCompile(`(?i)env|apn?s|mode|build|stage|gateway`)

// Apps call their users anything, such as drivers or notifiables, so any foreign
// key may name one, unless it is known to be of something else.
var (
	foreignKey = regexp.MustCompile(`[[:alpha:]]([_ -](?i:id|uid|uuid)|Id|ID|Uuid|UUID)$`)
	otherThing = regexp.MustCompile(`(object|row|record|doc|document|device|hardware|vendor|android|install|installation|instance|app|application|` +
		`bundle|package|project|sender|ad|advertising|player|signal|subscription|endpoint|channel|push|token|registration|session|build|` +
		`platform|type|tenant|team|org|organi[sz]ation|company|site|country|language|zone|status)(id|uid|uuid)$`)
)

func hintOf(name string) hint {
	plain := plainName(name)
	for _, h := range hints {
		if h.name.MatchString(plain) {
			return h.hint
		}
	}
	if foreignKey.MatchString(name) && !otherThing.MatchString(plain) {
		return hintOwner
	}
	return hintNone
}

// doubt is an unknown column that would have changed a device, had it been read.
type doubt struct {
	column, seems string
	field         field
}

func (d doubt) Error() string {
	name := d.column
	if strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_.-") != "" {
		name = fmt.Sprintf("%q", name)
	}
	return fmt.Sprintf("the column %q seems to %s: give --map %s=%s to read it, or --map %[3]s=%[5]s", d.column, d.seems, name, d.field, ignore)
}

// doubts looks at values too, so that a status column which is always "active" stops nothing.
func (c *cells) doubts(d device, l *layout) (found []doubt) {
	const turnOff = "turn devices off"
	for _, unread := range c.unread {
		name, hint := unread.column.name, unread.column.hint
		word := ""
		if len(unread.value) < maxName {
			word = plainName(unread.value)
		}
		switch route := platforms[word]; {
		case hint == hintOwner && !l.has[fieldUser] && !l.mapsTo(fieldUser):
			found = append(found, doubt{name, "name each device's user", fieldUser})
		case strings.ContainsAny(unread.value[:1], "[{"): // A list of blocked users, say.
		case d.IsActive && (hint == hintOffSince && !isNoTime(unread.value) || hint == hintOff && isMoment(unread.value)):
			found = append(found, doubt{name, turnOff, fieldDeactivated})
		case d.IsActive && hint == hintOff && mayTurnOff(unread.value, fieldInactive, true):
			found = append(found, doubt{name, turnOff, fieldInactive})
		// A state may be Texas, and beside is_active a status may be that of anything.
		case d.IsActive && hint == hintOn && mayTurnOff(unread.value, fieldActive, len(c.states) == 0 && plainName(name) != "state"):
			found = append(found, doubt{name, turnOff, fieldActive})
		// Other providers' tokens differ by platform, and the registry refuses the wrong kind.
		case c.values[fieldPlatform] == "" && route.platform != "" && route.platform != d.Platform && (d.Provider == "fcm" || d.Provider == "expo"):
			found = append(found, doubt{name, "name each device's platform", fieldPlatform})
		case d.Platform == "ios" && d.Environment == "" && (word == "sandbox" || word == "development" && environmentName.MatchString(name)):
			found = append(found, doubt{name, "name the APNs environment", fieldEnvironment})
		case d.Platform == "ios" && d.Environment == "" && hint == hintSandbox && truths[word]:
			found = append(found, doubt{name, "name the APNs environment", fieldSandbox})
		case d.Platform == "ios" && d.TokenKind == "" && word == "voip":
			found = append(found, doubt{name, "name the kind of token", fieldKind})
		}
	}
	return found
}

func mayTurnOff(value string, f field, ifUnknown bool) bool {
	active, known := saysActive(value, f)
	return known && !active || !known && ifUnknown && !isNoTime(value)
}

func isMoment(value string) bool {
	moment, _ := parseMoment(value, DayFirst)
	return !moment.IsZero()
}
