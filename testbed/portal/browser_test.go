package portal

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/firelane-lte/firelane/internal/lab"
)

// patience bounds each wait. Only a failing test uses it up.
const patience = 30 * time.Second

// browser is one tab of Chromium, which finds things by their labels as a user does.
type browser struct {
	t         *testing.T
	ctx       context.Context
	downloads string
}

func newBrowser(t *testing.T) *browser {
	chromium, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("FIRELANE_REQUIRE_KERNEL") == "" {
		t.Skip("this test needs chromium on PATH")
	}
	lab.Must(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.DisableGPU, chromedp.WindowSize(1360, 900), chromedp.StartTimeout(2*patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		// No name resolves, as on a network with no internet.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	b := &browser{t: t, downloads: t.TempDir()}
	allocator, free := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(free)
	var quit context.CancelFunc
	b.ctx, quit = chromedp.NewContext(allocator)
	t.Cleanup(quit)
	lab.Must(t, chromedp.Do(b.ctx))
	_, err = chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.downloads})
	lab.Must(t, err)
	messages := chromedp.Console(b.ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.Type == chromedp.ConsoleException || strings.Contains(message.Text, "Content Security Policy") {
				t.Errorf("the page failed: %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() { quit(); <-done })
	return b
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		b.t.Fatalf("%v, on a page that says:\n%s", err, b.text())
	}
}

// script puts values into JavaScript as literals.
func script(format string, values ...any) string {
	literals := make([]any, len(values))
	for index, value := range values {
		literals[index], _ = json.Marshal(value)
	}
	return fmt.Sprintf(format, literals...)
}

// evaluate returns the zero value while a page is loading.
func evaluate[T any](b *browser, expression string) T {
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, _ := chromedp.Run(ctx, chromedp.Evaluate[T](expression))
	return value
}

func (b *browser) text() string { return evaluate[string](b, "document.body.innerText") }

func (b *browser) until(what string, holds func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(30 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("waited in vain for %s, on a page that says:\n%s", what, b.text())
		}
	}
}

func (b *browser) await(expression string) {
	b.t.Helper()
	b.until(expression, func() bool { return evaluate[bool](b, "Boolean("+expression+")") })
}

// see waits until an element that matches the selector shows the text.
func (b *browser) see(selector, text string) {
	b.t.Helper()
	b.await(script(`[...document.querySelectorAll(%s)].some(e => e.checkVisibility() && e.innerText.includes(%s))`, selector, text))
}

// focus waits for the control with a label, in the open dialog if there is one.
func (b *browser) focus(label string) {
	b.t.Helper()
	b.await(script(`(() => {
		const name = e => e.ariaLabel ?? (e.labels?.[0]?.querySelector("span, strong") ?? e.labels?.[0] ?? e).textContent;
		const scope = [...document.querySelectorAll("dialog")].at(-1) ?? document;
		const control = [...scope.querySelectorAll("a, button, input, select")].find(e => name(e) === %s);
		control?.focus();
		return control === document.activeElement && control.tabIndex >= 0;
	})()`, label))
}

// enter types into a control.
func (b *browser) enter(label, keys string) {
	b.t.Helper()
	b.focus(label)
	b.do(chromedp.KeyEvent(keys))
}

// press works a button or a link by keyboard.
func (b *browser) press(label string) {
	b.t.Helper()
	b.enter(label, "\r")
}

// submit sends the form of a dialog, and waits until that has closed.
func (b *browser) submit(label string) {
	b.t.Helper()
	b.press(label)
	b.await(`!document.querySelector("dialog")`)
}

// doubleClick clicks twice on the spot where a control was, with whatever happens in between.
func (b *browser) doubleClick(label string, between func()) {
	b.t.Helper()
	b.focus(label)
	at := evaluate[[2]float64](b, `(r => [r.x + r.width / 2, r.y + r.height / 2])(document.activeElement.getBoundingClientRect())`)
	b.do(chromedp.MouseClickXY(at[0], at[1]))
	between()
	b.do(chromedp.MouseClickXY(at[0], at[1], chromedp.ClickCount(2)))
}

func (b *browser) chooseFile(name, content string) {
	b.t.Helper()
	file := filepath.Join(b.t.TempDir(), name)
	lab.Must(b.t, os.WriteFile(file, []byte(content), 0o600))
	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), []string{file}))
}

func (b *browser) downloaded(pattern string) (content []byte) {
	b.t.Helper()
	b.until("a download named "+pattern, func() bool {
		if files, _ := filepath.Glob(filepath.Join(b.downloads, pattern)); len(files) > 0 {
			content, _ = os.ReadFile(files[0])
		}
		return len(content) > 0
	})
	return content
}
