// Package content makes a claimed push's content ready to send: it reads the headers,
// and renders the template in the device's language.
package content

import (
	"fmt"
	"sync"

	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

// maxCachedBytes bounds the source of the compiled templates that are kept.
const maxCachedBytes = 8 << 20

// Templates keeps compiled templates. It is safe for concurrent use.
type Templates struct {
	store *store.Store

	mu     sync.Mutex
	cached map[store.TemplateName]compiled
	bytes  int
}

type compiled struct {
	set     *template.Set
	version int64
}

// NewTemplates returns an empty cache.
func NewTemplates(s *store.Store) *Templates {
	return &Templates{store: s, cached: map[store.TemplateName]compiled{}}
}

// Renderer fills in the pushes of one claim.
type Renderer struct {
	templates map[store.TemplateName]compiled
	// shared has a campaign's content as one of its devices got it, for the others alike.
	shared map[variant]*push.Push
}

type variant struct {
	campaign *push.Campaign
	provider outbox.Provider
	locale   string
}

func templateOf(p *push.Push) store.TemplateName {
	return store.TemplateName{App: p.Message.AppID, Name: p.Message.Template}
}

// Renderer has the pushes' templates as they are now, so an edit counts from the next claim.
func (t *Templates) Renderer(pushes []*push.Push) (*Renderer, error) {
	r := &Renderer{templates: map[store.TemplateName]compiled{}, shared: map[variant]*push.Push{}}
	var known []store.Template
	t.mu.Lock()
	for _, p := range pushes {
		if p.Message.Template == "" || p.Unreadable {
			continue
		}
		if name := templateOf(p); r.templates[name].set == nil {
			c, cached := t.cached[name]
			if !cached {
				c.set = template.Compile(name.Name, nil)
			}
			r.templates[name], known = c, append(known, store.Template{TemplateName: name, Version: c.version})
		}
	}
	t.mu.Unlock()
	if len(known) == 0 {
		return r, nil
	}

	changed, err := t.store.ChangedTemplates(known)
	for name, stored := range changed {
		r.templates[name] = t.compile(stored)
	}
	return r, err
}

func (t *Templates) compile(stored store.Template) compiled {
	c := compiled{template.Compile(stored.Name, stored.Rows), stored.Version}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, row := range stored.Rows {
		t.bytes += len(row.Title) + len(row.Body) + len(row.Payload) + 256
	}
	if t.bytes > maxCachedBytes {
		t.cached, t.bytes = map[store.TemplateName]compiled{}, 0
	}
	t.cached[stored.TemplateName] = c
	return c
}

// Fill completes the content of a push whose provider is known. It returns false, with
// the push's verdict set, if the content cannot be sent.
func (r *Renderer) Fill(p *push.Push) bool {
	if p.HasRow() {
		return r.fill(p)
	}
	key := variant{p.Campaign, p.Message.Provider, p.Device.Locale}
	first := r.shared[key]
	if first == nil {
		first = new(*p)
		r.shared[key] = first
		r.fill(first)
	}
	m, same := &p.Message, &first.Message
	m.Title, m.Body, m.Data, m.Payload, m.Headers = same.Title, same.Body, same.Data, same.Payload, same.Headers
	m.Template, m.Vars, m.Locale = same.Template, same.Vars, same.Locale
	p.Size, p.Rendered, p.Verdict = first.Size, first.Rendered, first.Verdict
	return p.Verdict.Status == ""
}

func (r *Renderer) fill(p *push.Push) bool {
	if !readColumns(p) {
		return false
	}
	if p.Message.Template == "" {
		return true
	}
	m, err := r.templates[templateOf(p)].set.Render(p.Message, p.Device.Locale)
	if err != nil {
		p.Verdict = failed(outbox.CodeInvalidTemplate, err)
		return false
	}
	p.Message, p.Rendered = m, string(template.Summary(m))
	p.Size = max(p.Size, len(m.Title)+len(m.Body)+len(m.Data)+len(m.Payload))
	return true
}

// readColumns does what needs no template.
func readColumns(p *push.Push) bool {
	var err error
	switch p.Message.Headers, err = parseHeaders(p.RawHeaders); {
	case p.Size > push.MaxContentBytes:
		p.Verdict = TooLarge(p.Size)
	case p.Unreadable:
		p.Verdict = push.Failed(outbox.CodeInvalidPayload,
			"the content has bytes that are no text in the database's encoding: write it as UTF-8")
	case err != nil:
		p.Verdict = failed(outbox.CodeInvalidPayload, err)
	}
	return p.Verdict.Status == ""
}

// TooLarge is the verdict on content that was not loaded.
func TooLarge(size int) push.Verdict {
	return push.Failed(outbox.CodePayloadTooLarge, fmt.Sprintf(
		"the content is %d bytes, over the limit of %d: send an id or a link, and let the app fetch the rest", size, push.MaxContentBytes))
}

func failed(code outbox.Code, err error) push.Verdict {
	return push.Failed(code, push.CleanReason(err.Error()))
}
