// Package yamlfile decodes YAML strictly, with errors that give the file, line, key and cause.
package yamlfile

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/firelane-lte/firelane/internal/textfile"
)

// These keep a small file from costing much time or memory, through nesting or aliases.
const (
	maxDepth = 32
	// aliasedValues is how many more values a file can have than it has bytes.
	aliasedValues = 100_000
)

// Error is a fault at one place in a file.
type Error struct {
	File  string
	Line  int
	Key   string
	Cause string
}

func (e *Error) Error() string {
	if e.Key == "" {
		return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Cause)
	}
	return fmt.Sprintf("%s:%d: %s: %s", e.File, e.Line, e.Key, e.Cause)
}

// Document remembers where each value of a decoded file stood. A path reads like sites[0].downlink.
type Document struct {
	name  string
	lines map[string]int
}

// Has reports whether the file has the key.
func (d *Document) Has(path string) bool { return d.lines[path] != 0 }

// Line returns the line of a path, or of the nearest thing around it that the file has.
func (d *Document) Line(path string) int {
	for path != "" {
		if line := d.lines[path]; line != 0 {
			return line
		}
		path = path[:max(0, strings.LastIndexAny(path, ".["))]
	}
	return 1
}

// Errorf returns an [*Error] at a path.
func (d *Document) Errorf(path, format string, args ...any) error {
	return &Error{File: d.name, Line: d.Line(path), Key: path, Cause: fmt.Sprintf(format, args...)}
}

// Decode fills the value that into points to, and leaves alone what the file does not mention.
//
// Fields are tagged `yaml:"key"`, with the options required and inline. Unknown and repeated keys
// are refused, and the letter case of a field's key does not matter. One value can stand for a list
// of one. A string is taken as it was written, so 001010 keeps its zeros.
func Decode(name string, data []byte, into any) (*Document, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	root, err := parse(name, string(text))
	if err != nil {
		return nil, err
	}
	d := &decoder{Document: &Document{name: name, lines: map[string]int{}}, anchors: map[string]ast.Node{}, maxValues: len(text) + aliasedValues}
	target := reflect.ValueOf(into).Elem()
	if root == nil {
		if target.Kind() == reflect.Struct {
			err = d.requireFields(target, "")
		}
		return d.Document, err
	}
	for _, node := range ast.Filter(ast.AnchorType, root) {
		if anchor, ok := node.(*ast.AnchorNode); ok {
			name := anchor.Name.GetToken()
			if _, taken := d.anchors[name.Value]; taken {
				return nil, &Error{File: d.name, Line: name.Position.Line, Cause: fmt.Sprintf("the anchor &%s is defined twice", name.Value)}
			}
			d.anchors[name.Value] = anchor.Value
		}
	}
	return d.Document, d.decode(root, target, "")
}

func parse(name, text string) (root ast.Node, err error) {
	defer func() { // a reload must not bring the agent down, whatever the parser makes of the file
		if recover() != nil {
			root, err = nil, &Error{File: name, Line: 1, Cause: "this is not valid YAML"}
		}
	}()
	tokens := lexer.Tokenize(text)
	if line := tooDeep(tokens); line != 0 {
		return nil, &Error{File: name, Line: line, Cause: fmt.Sprintf("nested more than %d deep", maxDepth)}
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		fault := &Error{File: name, Line: 1, Cause: "this is not valid YAML"}
		if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
			fault.Line = syntax.GetToken().Position.Line
			fault.Cause += ": " + syntax.GetMessage()
		}
		if lines := strings.Split(text, "\n"); fault.Line >= 1 && fault.Line <= len(lines) {
			fault.Cause += invisibleCause(lines[fault.Line-1])
		}
		return nil, fault
	}
	for _, document := range file.Docs {
		if document.Body == nil || document.Body.Type() == ast.DirectiveType {
			continue
		}
		if root != nil {
			return nil, &Error{File: name, Line: lineOf(document.Body), Cause: "a second YAML document starts here, and only one is read"}
		}
		root = document.Body
	}
	return root, nil
}

// invisibleCause names what an editor does not show of a faulty line.
func invisibleCause(line string) string {
	switch {
	case strings.Contains(line, "\u00a0"):
		return "; the line has a no-break space, so type its spaces again"
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		return "; indent with spaces, not tabs"
	}
	return ""
}

// tooDeep returns the line on which brackets, or the dashes of one line, pass maxDepth.
func tooDeep(tokens token.Tokens) int {
	depth, dashes := 0, 0
	for _, each := range tokens {
		dashes++
		switch each.Type {
		case token.SequenceEntryType:
		case token.SequenceStartType, token.MappingStartType:
			depth, dashes = depth+1, 0
		case token.SequenceEndType, token.MappingEndType:
			depth, dashes = depth-1, 0
		default:
			dashes = 0
		}
		if depth+dashes > maxDepth {
			return each.Position.Line
		}
	}
	return 0
}

func lineOf(node ast.Node) int { return max(1, node.GetToken().Position.Line) }
