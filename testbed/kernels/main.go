// Command kernels runs Go tests on another kernel: it builds them here and runs them in QEMU.
//
//	go run ./testbed/kernels [-run REGEXP] [-skip REGEXP] [-v] PACKAGE...
//
// The kernel is Debian's 6.1, or the image that FIRELANE_KERNEL names.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/guest"
)

func main() {
	only := flag.String("run", "", "run only the tests that match")
	skip := flag.String("skip", "", "leave out the tests that match")
	verbose := flag.Bool("v", false, "name each test as it runs")
	limit := flag.Duration("timeout", 30*time.Minute, "end the guest after this long")
	flag.Parse()
	testFlags := []string{"-test.run=" + *only, "-test.skip=" + *skip, fmt.Sprint("-test.v=", *verbose)}
	if err := run(flag.Args(), testFlags, *limit); err != nil {
		fmt.Fprintln(os.Stderr, "kernels:", err)
		os.Exit(1)
	}
}

func run(patterns, testFlags []string, limit time.Duration) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	kernel, err := guest.FindKernel()
	if err != nil {
		return err
	}
	packages, err := testedPackages(ctx, patterns)
	if err != nil {
		return err
	}
	firelane, err := lab.BuildBinary()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "firelane-kernels-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	script := fmt.Sprintf("uname -sr\nexport FIRELANE_REQUIRE_KERNEL=1 FIRELANE_BIN=%s\nfailed=0\n", guest.Quote(firelane))
	for i, p := range packages {
		binary := filepath.Join(dir, fmt.Sprintf("%d.test", i))
		if _, err := goTool(ctx, "test", "-c", "-o", binary, p.path); err != nil {
			return err
		}
		script += fmt.Sprintf("if cd %s && %s; then echo ok %s; else echo FAIL %[3]s; failed=1; fi\n",
			guest.Quote(p.dir), guest.Quote(slices.Concat([]string{binary}, testFlags)...), guest.Quote(p.path))
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return kernel.Run(ctx, script+"exit $failed", os.Stdout)
}

type goPackage struct{ path, dir string }

func testedPackages(ctx context.Context, patterns []string) ([]goPackage, error) {
	const withTests = "{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{.Dir}}{{end}}"
	list, err := goTool(ctx, slices.Concat([]string{"list", "-f", withTests}, patterns)...)
	if err != nil {
		return nil, err
	}
	var packages []goPackage
	for line := range strings.SplitSeq(list, "\n") {
		if path, dir, found := strings.Cut(line, " "); found {
			packages = append(packages, goPackage{path, dir})
		}
	}
	if len(packages) == 0 {
		return nil, errors.New("name at least one package that has tests, such as ./dataplane/")
	}
	return packages, nil
}

func goTool(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return string(output), nil
}
