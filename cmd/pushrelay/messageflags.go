package main

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// messageFlags say what a push holds and when it goes, for a row and for a campaign.
type messageFlags struct {
	message                    outbox.Message
	sound, data, payload, vars string
	badge                      uint32
	headers                    []string
	delay, ttl                 duration
}

func (f *messageFlags) addTo(cmd *cobra.Command) {
	flags, m := cmd.Flags(), &f.message
	flags.StringVar(&m.Title, "title", "", "the alert's `title`")
	flags.StringVar(&m.Body, "body", "", "the alert's `text` (also --alert)")
	flags.Uint32Var(&f.badge, "badge", 0, "the `number` on the app's icon; 0 clears it")
	flags.StringVar(&f.sound, "sound", "", "the `name` of a sound, or default")
	flags.StringVar(&f.data, "data", "", "custom data: a `JSON` object, its file, or - for standard input")
	flags.StringVar(&f.payload, "payload", "", "an APNs payload or FCM message: `JSON`, its file, or -")
	flags.StringArrayVar(&f.headers, "header", nil, "a provider's header as `name=value`; may be repeated")
	flags.StringVar(&m.Template, "template", "", "take the text from the template with this `name`")
	flags.StringVar(&f.vars, "vars", "", "the template's variables: a `JSON` object, its file, or -")

	addChoiceFlag(cmd, &m.Priority, "priority", "its place in the queue", outbox.PriorityHigh, outbox.PriorityNormal, outbox.PriorityLow)
	flags.StringVar(&m.Category, "category", "", "a `name` to check against each user's and device's preferences")
	flags.StringVar(&m.CollapseKey, "collapse-key", "", "replace an earlier push that had this `key`")
	flags.StringVar(&m.IdempotencyKey, "idempotency-key", "", "insert nothing if this `key` was used before")
	flags.BoolVar(&m.Track, "track", false, "add a receipt to the custom data, for the app to hand back")
	flags.Var(&f.delay, "delay", "send this much later, such as 10m")
	flags.Var(&f.ttl, "ttl", "give up this long after it is due")
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "alert" {
			name = "body"
		}
		return pflag.NormalizedName(name)
	})
}

// compose makes a message of the flags.
func (f messageFlags) compose(cmd *cobra.Command) (m outbox.Message, err error) {
	m = f.message
	hasBadge := cmd.Flags().Changed("badge")
	switch {
	case m.Title+m.Body+m.Template+f.data+f.payload+f.sound == "" && !hasBadge:
		return m, usagef("there is nothing to send: give --title, --body, --template, --badge, --sound, --data or --payload")
	case f.vars != "" && m.Template == "":
		return m, usagef("--vars needs --template: --title and --body are sent as they are")
	}
	if err := oneFromStandardInput(cmd, "data", "payload", "vars", "users-file"); err != nil {
		return m, err
	}
	if m.Headers, err = parseHeaders(f.headers); err != nil {
		return m, err
	}
	if m.Data, err = readObject(cmd, "--data", f.data); err != nil {
		return m, err
	}
	if m.Payload, err = readObject(cmd, "--payload", f.payload); err != nil {
		return m, err
	}
	if m.Vars, err = readObject(cmd, "--vars", f.vars); err != nil {
		return m, err
	}
	content, err := payload.Parse(m)
	if err != nil {
		return m, err
	}
	var badge, sound payload.JSON
	if hasBadge {
		badge = payload.JSON(strconv.FormatUint(uint64(f.badge), 10))
	}
	if f.sound != "" {
		sound = payload.Quote(f.sound)
	}
	if badge != "" || sound != "" {
		m.Payload = json.RawMessage(withBadgeAndSound(content, m.Template != "", badge, sound))
	}

	due := time.Now().Add(f.delay.Duration)
	if f.delay.Duration > 0 {
		m.SendAt = due
	}
	if f.ttl.Duration > 0 {
		m.ExpiresAt = due.Add(f.ttl.Duration)
	}
	return m, nil
}

func oneFromStandardInput(cmd *cobra.Command, names ...string) error {
	var readers []string
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag != nil && flag.Value.String() == "-" {
			readers = append(readers, "--"+name)
		}
	}
	if len(readers) > 1 {
		return usagef("only one of %s can be read from standard input", strings.Join(readers, " and "))
	}
	return nil
}

var headerLine = regexp.MustCompile(`^\s*([\w-]+)\s*[=:]\s*(.*)$`)

func parseHeaders(lines []string) (map[string]string, error) {
	headers := map[string]string{}
	for _, line := range lines {
		parts := headerLine.FindStringSubmatch(line)
		if parts == nil {
			return nil, usagef("--header takes name=value, such as apns-push-type=voip")
		}
		headers[parts[1]] = parts[2]
	}
	return headers, nil
}

// withBadgeAndSound puts each where the payload's dialect has it.
func withBadgeAndSound(content payload.Content, hasTemplate bool, badge, sound payload.JSON) payload.JSON {
	whole := content.Payload()
	if whole.Get("aps") != "" {
		return withPath(withPath(whole, badge, "aps", "badge"), sound, "aps", "sound")
	}
	whole = withPath(withPath(whole, badge, "apns", "payload", "aps", "badge"), sound, "apns", "payload", "aps", "sound")
	if content.Notification().IsEmpty() && !hasTemplate {
		return whole // Android would show an empty notification.
	}
	return withPath(withPath(whole, badge, "android", "notification", "notification_count"), sound, "android", "notification", "sound")
}

func withPath(object, value payload.JSON, path ...string) payload.JSON {
	if value == "" {
		return object
	}
	if len(path) > 1 {
		value = withPath(object.Get(path[0]), value, path[1:]...)
	}
	return object.With(path[0], value)
}
