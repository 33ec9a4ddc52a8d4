package main

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	// beCommand makes the test binary act as pushrelay, so that the tests see real
	// processes, signals and exit statuses, and the race detector sees those.
	beCommand = "TEST_AS_PUSHRELAY"
	deadline  = time.Minute
)

func TestMain(m *testing.M) {
	if os.Getenv(beCommand) != "" {
		main()
	}
	pgtest.Main(m)
}

// shell is a user's terminal: a folder outside the checkout, and variables.
type shell struct {
	t     *testing.T
	dir   string
	env   []string
	input io.Reader
}

func newShell(t *testing.T, variables ...string) shell {
	env := []string{beCommand + "=1", "GORACE=atexit_sleep_ms=0", "PUSH_HTTP_ADDR=127.0.0.1:0"}
	for _, name := range []string{"PATH", "HOME", "TMPDIR", "XDG_CACHE_HOME", "PUSH_POSTGRES_BIN"} {
		env = append(env, name+"="+os.Getenv(name))
	}
	return shell{t: t, dir: t.TempDir(), env: append(env, variables...)}
}

func (s shell) with(variables ...string) shell {
	s.env = append(s.env[:len(s.env):len(s.env)], variables...)
	return s
}

func (s shell) piping(input string) shell {
	s.input = strings.NewReader(input)
	return s
}

// write replaces a file in one step, and returns its path.
func (s shell) write(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	check(s.t, os.WriteFile(path+".new", []byte(content), 0o700))
	check(s.t, os.Rename(path+".new", path))
	return path
}

func (s shell) start(args ...string) *process {
	s.t.Helper()
	self, err := os.Executable()
	check(s.t, err)
	return s.startProgram(self, args...)
}

func (s shell) startProgram(program string, args ...string) *process {
	s.t.Helper()
	p := &process{t: s.t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.stdout.grew, p.stderr.grew = make(chan struct{}, 1), make(chan struct{}, 1)
	p.cmd.Dir, p.cmd.Env = s.dir, s.env
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = s.input, &p.stdout, &p.stderr
	check(s.t, p.cmd.Start())
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // The tests look at the exit status.
	}()
	s.t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		<-p.exited
		lacks(s.t, p.stderr.String(), "DATA RACE", "panic:")
	})
	return p
}

// ok runs a command that must succeed, and returns its standard output.
func (s shell) ok(args ...string) string {
	s.t.Helper()
	return s.start(args...).ends(0).stdout.String()
}

// fails runs a command that must end with the status and say each of the things.
func (s shell) fails(status int, args string, says ...string) *process {
	s.t.Helper()
	p := s.start(strings.Fields(args)...).ends(status)
	contains(s.t, p.stdout.String()+p.stderr.String(), says...)
	return p
}

type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

type output struct {
	mu   sync.Mutex
	text bytes.Buffer
	grew chan struct{}
}

func (o *output) Write(text []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	select {
	case o.grew <- struct{}{}:
	default:
	}
	return o.text.Write(text)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// await waits for a pattern in either stream, and returns its last group.
func (p *process) await(pattern string) string {
	p.t.Helper()
	wanted, timeout := regexp.MustCompile(pattern), time.After(deadline)
	for over := false; ; {
		if match := wanted.FindStringSubmatch(p.stdout.String() + p.stderr.String()); match != nil {
			return match[len(match)-1]
		}
		if over {
			p.t.Fatalf("%v never printed %s:\n%s%s", p.cmd.Args[1:], pattern, &p.stdout, &p.stderr)
		}
		select {
		case <-p.stdout.grew:
		case <-p.stderr.grew:
		case <-p.exited:
			over = true
		case <-timeout:
			over = true
		}
	}
}

func (p *process) ends(status int) *process {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(deadline):
		p.t.Fatalf("%v did not end:\n%s%s", p.cmd.Args[1:], &p.stdout, &p.stderr)
	}
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.t.Fatalf("%v ended with status %d, want %d:\n%s%s", p.cmd.Args[1:], got, status, &p.stdout, &p.stderr)
	}
	return p
}

func (p *process) signal(signal os.Signal) *process {
	p.t.Helper()
	check(p.t, p.cmd.Process.Signal(signal))
	return p
}

func (p *process) stop() *process {
	p.t.Helper()
	return p.signal(syscall.SIGTERM).ends(0)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// contains takes any run of spaces for one, as between a table's columns.
func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	squeezed := regexp.MustCompile(` +`).ReplaceAllString(text, " ")
	for _, part := range parts {
		if !strings.Contains(squeezed, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func lacks(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}
