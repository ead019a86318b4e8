package yamlfile_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/internal/yamlfile"
)

type item struct {
	Name  string        `yaml:"name,required"`
	Count uint8         `yaml:"count"`
	On    *bool         `yaml:"on"`
	Wait  time.Duration `yaml:"wait"`
	Parts []item        `yaml:"parts"`
}

type file struct {
	Items []item           `yaml:"items"`
	Tags  map[int][]string `yaml:"tags"`
}

const sample = `---
# a comment
items:
  - &first {name: 001010, count: 010, on: Yes, wait: 2d}
  - <<: *first
    name: "second"
Tags: {"4": one, 5: [a, 1e3]}
`

func TestDecode(t *testing.T) {
	var got file
	doc, err := yamlfile.Decode("f.yaml", []byte(sample), &got)
	want := file{
		[]item{{"001010", 10, new(true), 48 * time.Hour, nil}, {"second", 10, new(true), 48 * time.Hour, nil}},
		map[int][]string{4: {"one"}, 5: {"a", "1e3"}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for path, line := range map[string]int{"items[1].name": 6, "items[1].parts[0]": 5, "tags.5": 7, "absent": 1} {
		if doc.Line(path) != line {
			t.Errorf("%s is on line %d, want %d", path, doc.Line(path), line)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	laughs := "items:\n- &a0 {name: x}\n"
	for level := 1; level < 12; level++ {
		laughs += fmt.Sprintf("- &a%d {name: x, parts: [%s]}\n", level, strings.Repeat(fmt.Sprintf("*a%d, ", level-1), 9))
	}
	for text, want := range map[string]string{
		"items:\n- name: a\n  cuont: 1":        "f.yaml:3: items[0].cuont: unknown key; the keys here are name, count",
		"items:\n- name: a\n- count: 1":        "f.yaml:3: items[1].name: this key is required",
		"items:\n- name: a\n  count: 256":      `f.yaml:3: items[0].count: "256" is not a whole number from 0 to 255`,
		"items:\n- name: a\n  Name: b":         "f.yaml:3: items[0].name: the key was already given on line 2",
		"items:\n- name: [a]":                  "f.yaml:2: items[0].name: expected one value",
		"items:\n- name:\n":                    "f.yaml:2: items[0].name: the value is missing",
		"items:\n- name: a\n  wait: 5":         `f.yaml:3: items[0].wait: "5" is not a time`,
		"tags:\n  4: a\n  04: b":               "f.yaml:3: tags.4: the key was already given on line 2",
		"tags:\n  x: a":                        `f.yaml:2: tags: "x" is not a whole number`,
		"items:\u00a0a\ntags: {}":              "no-break space",
		"items:\n\t- name: a":                  "indent with spaces",
		"items: *none":                         "f.yaml:1: items: there is no anchor &none",
		"tags: {}\nitems: [a":                  "f.yaml:2: this is not valid YAML",
		"tags: {}\n---\nitems: []":             "f.yaml:3: a second YAML document",
		"items: " + strings.Repeat("[", 10000): "f.yaml:1: nested more than 32 deep",
		"items: &a {name: x, parts: *a}":       "nested more than 32 deep",
		"items: &a {<<: *a}":                   "nested more than 32 deep",
		laughs:                                 "aliases",
	} {
		if _, err := yamlfile.Decode("f.yaml", []byte(text), new(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v, want %s", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		_, err := yamlfile.Decode("f.yaml", []byte(text), new(file))
		if fault, placed := errors.AsType[*yamlfile.Error](err); placed && fault.Line < 1 || err != nil && !strings.HasPrefix(err.Error(), "f.yaml:") {
			t.Fatalf("%v does not name its place", err)
		}
	})
}
