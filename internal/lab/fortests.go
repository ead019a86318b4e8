package lab

import (
	"context"
	"os"
	"path/filepath"
	"sync"
)

// T is the part of testing.TB that this package uses. Importing testing would link it into the demo.
type T interface {
	Helper()
	Cleanup(func())
	Context() context.Context
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

var kernelProblem = sync.OnceValue(func() error {
	ns, err := NewNamespace()
	if err == nil {
		ns.Close()
	}
	return err
})

// NeedKernel skips a test that cannot make namespaces here, or fails it if FIRELANE_REQUIRE_KERNEL is 1.
func NeedKernel(t T) {
	t.Helper()
	err := kernelProblem()
	if err == nil {
		return
	}
	if os.Getenv("FIRELANE_REQUIRE_KERNEL") == "1" {
		t.Fatalf("FIRELANE_REQUIRE_KERNEL is set, and this test cannot run: %v", err)
	}
	t.Skipf("%v", err)
}

// Must fails the test at once if there is an error.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Host returns a namespace that is closed when the test ends. It calls [NeedKernel].
func Host(t T) *Namespace {
	t.Helper()
	NeedKernel(t)
	ns, err := NewNamespace()
	Must(t, err)
	t.Cleanup(ns.Close)
	return ns
}

// Binary is [BuildBinary] for a test.
func Binary(t T) string {
	t.Helper()
	binary, err := BuildBinary()
	Must(t, err)
	return binary
}

// PrepareAgent is [NewAgent] for a test. When the test ends the agent is stopped and detached,
// and its log is shown if the test failed.
func PrepareAgent(t T, ns *Namespace, config string) *Agent {
	t.Helper()
	agent, err := NewAgent(ns, Binary(t), config)
	Must(t, err)
	t.Cleanup(func() {
		if err := agent.Close(); err != nil {
			t.Errorf("cleaning up: %v", err)
		}
		if t.Failed() {
			t.Logf("the agent's log:\n%s", agent.Log())
		}
	})
	return agent
}

// StartAgent is [PrepareAgent] and [Agent.Start].
func StartAgent(t T, ns *Namespace, config string) *Agent {
	t.Helper()
	agent := PrepareAgent(t, ns, config)
	Must(t, agent.Start(t.Context()))
	return agent
}

// Shared returns a path in the folder "shared" beside the checkout, which holds files that are not
// ours to publish. It skips the test if the path is absent.
func Shared(t T, elements ...string) string {
	t.Helper()
	root, err := Root()
	Must(t, err)
	path := filepath.Join(root, "..", "shared", filepath.Join(elements...))
	if _, err := os.Stat(path); err != nil {
		t.Skipf("this test reads files kept beside the checkout: %v", err)
	}
	return path
}
