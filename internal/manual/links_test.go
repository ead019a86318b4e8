// Package manual tests that the README, CONTRIBUTING.md and the pages in docs/ point only at what exists.
package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var checkout = os.DirFS("../..")

var (
	codeBlock  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan   = regexp.MustCompile("`[^`\n]*`")
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlugs = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page []byte) (names []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllSubmatch(codeBlock.ReplaceAll(page, nil), -1) {
		title := strings.ToLower(strings.TrimSpace(link.ReplaceAllString(string(match[1]), "")))
		name := strings.ReplaceAll(notInSlugs.ReplaceAllString(title, ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprint(name, "-", seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

// brokenLinks returns the relative links of a page whose file or heading does not exist.
func brokenLinks(t *testing.T, files fs.FS, name string) (broken []string) {
	page, err := fs.ReadFile(files, name)
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range link.FindAllSubmatch(codeSpan.ReplaceAll(codeBlock.ReplaceAll(page, nil), nil), -1) {
		target := string(match[1])
		if strings.Contains(target, ":") {
			continue
		}
		file, anchor, _ := strings.Cut(target, "#")
		if file == "" {
			file = path.Base(name)
		}
		file = path.Join(path.Dir(name), file)
		_, err := fs.Stat(files, file)
		text, _ := fs.ReadFile(files, file) // a folder has no headings
		if err != nil || anchor != "" && !slices.Contains(anchors(text), anchor) {
			broken = append(broken, target)
		}
	}
	return broken
}

func TestEveryLinkResolves(t *testing.T) {
	pages, err := fs.Glob(checkout, "docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	for _, page := range append(pages, "README.md", "CONTRIBUTING.md") {
		for _, target := range brokenLinks(t, checkout, page) {
			t.Errorf("%s links to %s, which does not exist", page, target)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	files := fstest.MapFS{
		"README.md": {Data: []byte("# What `init` finds, and S-GWs\n```sh\n# Comment\n```\n")},
		"docs/a.md": {Data: []byte("# Own\n[1](../README.md#what-init-finds-and-s-gws) [2](#own) [3](https://example.org) `[4](code)`\n" +
			"[5](b.md) [6](#other) [7](../README.md#comment)")},
	}
	if got, want := brokenLinks(t, files, "docs/a.md"), []string{"b.md", "#other", "../README.md#comment"}; !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

func TestContributingNamesFilesThatExist(t *testing.T) {
	page, err := fs.ReadFile(checkout, "CONTRIBUTING.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile("`([a-z0-9]*/[a-z0-9_/.]+)`").FindAllStringSubmatch(string(page), -1) {
		_, atTop := fs.Stat(checkout, path.Clean(match[1]))
		if _, inControl := fs.Stat(checkout, path.Join("control/internal", match[1])); atTop != nil && inControl != nil {
			t.Errorf("CONTRIBUTING.md names %s, which does not exist", match[1])
		}
	}
}
