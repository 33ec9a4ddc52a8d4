//go:build browser

package console

import (
	"context"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// browser is headless Chromium, which can reach nothing but loopback.
type browser struct {
	t    *testing.T
	ctx  context.Context
	base string
}

func (s *site) openBrowser(t *testing.T) *browser {
	t.Helper()
	server := httptest.NewServer(s.handler)
	t.Cleanup(server.Close)
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &browser{t, ctx, server.URL}
	b.do(chromedp.EmulateViewport(1200, 800))
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// load does steps that lead to another page, and waits for that.
func (b *browser) load(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if _, err := chromedp.RunResponse(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b *browser) open(path string) {
	b.t.Helper()
	b.do(chromedp.Navigate(b.base + path))
}

func (b *browser) expect(condition string) {
	b.t.Helper()
	if met, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](condition)); err != nil || !met {
		at, _ := chromedp.Run(b.ctx, chromedp.Location())
		b.t.Errorf("%s: not true: %s (%v)", at, condition, err)
	}
}

// await waits until the element has the text.
func (b *browser) await(selector, text string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`new Promise((resolve, reject) => {
		const check = () => document.querySelector(`+strconv.Quote(selector)+`)?.innerText.includes(`+strconv.Quote(text)+`) && resolve(true);
		new MutationObserver(check).observe(document, {childList: true, subtree: true});
		setTimeout(() => reject(new Error(document.body.innerText)), 30000);
		check();
	})`, chromedp.EvalAwaitPromise)); err != nil {
		b.t.Fatalf("%s never shows %q: %v", selector, text, err)
	}
}
