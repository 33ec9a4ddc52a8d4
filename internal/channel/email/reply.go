package email

import (
	"net/textproto"
	"regexp"
	"slices"
	"strings"
)

// Servers agree on few codes, and 550 or 5.7.1 can mean anything, so most of
// what a reply means is read from its words.
var (
	enhancedCode = regexp.MustCompile(`^#?([245]\.[0-9]{1,3}\.[0-9]{1,3})\b`)
	// echoes are the parts of a reply that a recipient or a link could put words in.
	echoes = regexp.MustCompile(`\S*(@|://)\S*`)

	recipientWords = anyOf(`you('re| are) trying to`, `you tried to`, `mailbox (is )?(full|over)`, `greylist`, `graylist`,
		`recipient('s)? (is|has|account|mailbox|rate|domain)`, `(for|to) (this|that|the) (recipient|mailbox|address|group|list|user)`)
	quotaWords = anyOf(`(daily|hourly|monthly).{0,40}(limit|quota)`, `(limit|quota|exceed|too many).{0,60}(per|this|last|a|an) (day|hour|month|24)`,
		`(sending|submission|message|relay) ?quota`, `sending limit`, `limit exceeded.{0,30}after.{0,20}(day|hour)`, `credits (exceeded|exhausted)`, `not enough credits`)
	rateWords = anyOf(`throttl`, `rate.?limit`, `(sending|submission|message|unusual) rate`, `rate exceeded`, `slow down`,
		`too (fast|quickly|frequent)`, `too (many|much) (concurrent|connections|messages|e?-?mails?|requests)`, `(connections?|thread) limit`)
	lockoutWords = anyOf(`too many.{0,20}(login|auth|fail)`, `authentication fail`)
	accountWords = anyOf(`relay(ing)? (access |is )?(denied|disallowed|not (permitted|allowed)|prohibited)`, `(unable|not (permitted|allowed)) to relay`,
		`sendasdenied`, `not (authori[sz]ed|allowed|permitted) to (send|perform)`, `permissions? to send as`,
		`auth(entication)? (is )?required`, `(client|you) (was|is|are) not authenticated`, `invalid credentials`, `client host rejected`,
		`verified sender`, `sending from.{0,80} not allowed`, `from address (must|(does not|doesn't) match)`,
		`\b(sender|from)( address| header| domain| email| signature)* +(is |was )?(rejected|denied|refused|verify failed|not (allowed|permitted|authori[sz]ed|owned|valid|confirmed|a sender|one of))`,
		`(account|sending).{0,40}(suspended|disabled|paused|locked|not (yet )?activated)`)
	unverifiedWords = anyOf(`not (been )?verified`, `unverified`)

	// quotaStatuses are Gmail's and Microsoft 365's.
	quotaStatuses = []string{"5.4.5", "5.1.90", "5.7.232", "5.7.233"}
	// accountStatuses are the standard's two for a bad sender, and Microsoft 365's.
	accountStatuses = []string{"5.1.7", "5.1.8", "5.2.252", "5.7.57", "5.7.60", "5.7.501", "5.7.502", "5.7.503", "5.7.705", "5.7.708", "5.7.750"}

	// The forms of a queue id, the plainest first: Postfix's and Exim's, Gmail's,
	// that of Amazon SES and Microsoft 365, and Sendmail's.
	queueIDs = []*regexp.Regexp{
		regexp.MustCompile(`(?i)(?:queued as|\bid[=:]) ?(\S+)`),
		regexp.MustCompile(`(\S+) - gsmtp$`),
		regexp.MustCompile(`(?i)^(?:ok:? )?(<\S+>|\S*[0-9]\S*|\S*-\S*)(?:$| \[| message accepted)`),
	}
)

func anyOf(patterns ...string) *regexp.Regexp { return regexp.MustCompile(strings.Join(patterns, "|")) }

// refusal is a negative reply, made ready to be read.
type refusal struct {
	code int
	// status is the enhanced code, such as 5.1.1, or empty.
	status string
	// text is in lower case, and words is the same without addresses and links.
	text, words string
}

func readRefusal(reply *textproto.Error) refusal {
	r := refusal{code: reply.Code, text: strings.ToLower(strings.Join(strings.Fields(reply.Msg), " "))}
	if found := enhancedCode.FindStringSubmatch(reply.Msg); found != nil {
		r.status = found[1]
	}
	r.words = echoes.ReplaceAllString(r.text, "")
	return r
}

func (r refusal) temporary() bool { return r.code < 500 }

// says is false of a reply about the recipient, whose own quota, rate or
// disabled account must not stop the mail of others.
func (r refusal) says(words *regexp.Regexp) bool {
	ofMailbox := slices.Contains([]string{"4.2.1", "4.2.2", "5.2.1", "5.2.2", "5.1.1", "5.1.10"}, r.status)
	return !ofMailbox && !recipientWords.MatchString(r.words) && words.MatchString(r.words)
}

func (r refusal) ofQuota() bool {
	return slices.Contains(quotaStatuses, r.status) || r.says(quotaWords)
}

// ofAccount tells a refusal that any message from this sender would meet.
func (r refusal) ofAccount(from, to string) bool {
	// In its sandbox, Amazon SES says the same of a recipient as of a sender, and names which.
	onlyRecipient := r.names(to) && !r.names(from) && !strings.Contains(r.words, "sender") || strings.Contains(r.words, "unverified address")
	return slices.Contains(accountStatuses, r.status) || r.says(accountWords) || r.says(unverifiedWords) && !onlyRecipient
}

func (r refusal) names(address string) bool {
	return address != "" && slices.ContainsFunc(strings.Fields(r.text), func(word string) bool {
		return strings.EqualFold(strings.Trim(word, `<>()[]"',.:;`), address)
	})
}

// queueID returns the server's own id from its reply to a message, or "".
func queueID(reply, to string) string {
	const maxID = 300
	reply = strings.Join(strings.Fields(enhancedCode.ReplaceAllString(reply, "")), " ")
	for _, form := range queueIDs {
		if found := form.FindStringSubmatch(reply); found != nil && len(found[1]) <= maxID && !strings.Contains(found[1], to) {
			return strings.TrimRight(found[1], ".,;")
		}
	}
	return ""
}
