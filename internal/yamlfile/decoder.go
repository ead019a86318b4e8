package yamlfile

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

type decoder struct {
	*Document
	anchors                  map[string]ast.Node
	depth, values, maxValues int
}

func (d *decoder) decode(node ast.Node, target reflect.Value, path string) error {
	d.depth++
	defer func() { d.depth-- }()
	node, err := d.resolve(node, path)
	if err != nil {
		return err
	}
	if node.Type() == ast.NullType {
		return d.decodeEmpty(target, path)
	}
	for target.Kind() == reflect.Pointer {
		if target.IsNil() {
			target.Set(reflect.New(target.Type().Elem()))
		}
		target = target.Elem()
	}
	switch {
	case isScalar(target.Type()):
		text, ok := scalarText(node)
		if !ok {
			return d.Errorf(path, "expected one value, not a list or a set of keys")
		}
		if err := setScalar(target, text); err != nil {
			return d.Errorf(path, "%v", err)
		}
		return nil
	case target.Kind() == reflect.Slice:
		return d.decodeList(node, target, path)
	case target.Kind() == reflect.Map:
		return d.decodeMap(node, target, path)
	}
	return d.decodeStruct(node, target, path)
}

// decodeEmpty lets a list or a section stand empty, as it does once its lines are commented out.
func (d *decoder) decodeEmpty(target reflect.Value, path string) error {
	kind := target.Type()
	if kind.Kind() == reflect.Pointer {
		kind = kind.Elem()
	}
	switch {
	case isScalar(kind), strings.HasSuffix(path, "]"):
		return d.Errorf(path, "the value is missing")
	case target.Kind() == reflect.Struct:
		return d.requireFields(target, path)
	}
	return nil
}

// resolve looks through anchors, aliases and tags.
func (d *decoder) resolve(node ast.Node, path string) (ast.Node, error) {
	for steps := 0; ; steps++ {
		if d.depth+steps > maxDepth {
			return nil, d.Errorf(path, "nested more than %d deep", maxDepth)
		}
		if d.values++; d.values > d.maxValues {
			return nil, d.Errorf(path, "aliases expand the file to more than %d values", d.maxValues)
		}
		switch wrapper := node.(type) {
		case *ast.AnchorNode:
			node = wrapper.Value
		case *ast.TagNode:
			node = wrapper.Value
		case *ast.AliasNode:
			name := wrapper.Value.GetToken().Value
			if node = d.anchors[name]; node == nil {
				return nil, d.Errorf(path, "there is no anchor &%s", name)
			}
		case nil:
			return nil, d.Errorf(path, "the value is missing")
		default:
			return node, nil
		}
	}
}

func items(node ast.Node) []ast.Node {
	if list, ok := node.(*ast.SequenceNode); ok {
		return list.Values
	}
	return []ast.Node{node}
}

func (d *decoder) decodeList(node ast.Node, target reflect.Value, path string) error {
	nodes := items(node)
	target.Set(reflect.MakeSlice(target.Type(), len(nodes), len(nodes)))
	for index, item := range nodes {
		itemPath := fmt.Sprintf("%s[%d]", path, index)
		d.lines[itemPath] = lineOf(item)
		if err := d.decode(item, target.Index(index), itemPath); err != nil {
			return err
		}
	}
	return nil
}

type entry struct {
	key   string
	line  int
	value ast.Node
}

// entries returns a mapping's own keys, then those that it merges in with << and does not override.
func (d *decoder) entries(node ast.Node, path string) ([]entry, error) {
	d.depth++
	defer func() { d.depth-- }()
	node, err := d.resolve(node, path)
	if err != nil {
		return nil, err
	}
	mapping, ok := node.(ast.MapNode)
	if !ok {
		return nil, d.Errorf(path, "expected keys with values, written as key: value")
	}
	var own, merged []entry
	seen := map[string]bool{}
	for pairs := mapping.MapRange(); pairs.Next(); d.values++ {
		if !pairs.Key().IsMergeKey() {
			key, _ := scalarText(pairs.Key())
			own, seen[key] = append(own, entry{key, lineOf(pairs.Key()), pairs.Value()}), true
			continue
		}
		for _, source := range items(pairs.Value()) {
			more, err := d.entries(source, path)
			if err != nil {
				return nil, err
			}
			merged = append(merged, more...)
		}
	}
	for _, each := range merged {
		if !seen[each.key] {
			own, seen[each.key] = append(own, each), true
		}
	}
	return own, nil
}

// enter records where a key stands, and refuses one that stood somewhere before.
func (d *decoder) enter(path string, line int) error {
	earlier := d.lines[path]
	d.lines[path] = line
	if earlier != 0 {
		return d.Errorf(path, "the key was already given on line %d", earlier)
	}
	return nil
}

func (d *decoder) decodeMap(node ast.Node, target reflect.Value, path string) error {
	entries, err := d.entries(node, path)
	if err != nil {
		return err
	}
	if target.IsNil() {
		target.Set(reflect.MakeMap(target.Type()))
	}
	for _, each := range entries {
		key, value := reflect.New(target.Type().Key()).Elem(), reflect.New(target.Type().Elem()).Elem()
		if err := setScalar(key, each.key); err != nil {
			return &Error{File: d.name, Line: each.line, Key: path, Cause: err.Error()}
		}
		keyPath := join(path, fmt.Sprint(key.Interface()))
		if err := d.enter(keyPath, each.line); err != nil {
			return err
		}
		if err := d.decode(each.value, value, keyPath); err != nil {
			return err
		}
		target.SetMapIndex(key, value)
	}
	return nil
}

func (d *decoder) decodeStruct(node ast.Node, target reflect.Value, path string) error {
	entries, err := d.entries(node, path)
	if err != nil {
		return err
	}
	fields := fieldsOf(target)
	for _, each := range entries {
		index := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.key, each.key) })
		if index < 0 {
			known := make([]string, len(fields))
			for i, f := range fields {
				known[i] = f.key
			}
			return &Error{File: d.name, Line: each.line, Key: join(path, fmt.Sprintf("%.60s", each.key)),
				Cause: "unknown key; the keys here are " + strings.Join(known, ", ")}
		}
		keyPath := join(path, fields[index].key)
		if err := d.enter(keyPath, each.line); err != nil {
			return err
		}
		if err := d.decode(each.value, fields[index].value, keyPath); err != nil {
			return err
		}
	}
	return d.requireFields(target, path)
}

func (d *decoder) requireFields(target reflect.Value, path string) error {
	for _, f := range fieldsOf(target) {
		if keyPath := join(path, f.key); f.required && !d.Has(keyPath) {
			return d.Errorf(keyPath, "this key is required")
		}
	}
	return nil
}

type field struct {
	key      string
	required bool
	value    reflect.Value
}

func fieldsOf(target reflect.Value) []field {
	var fields []field
	for declared, value := range target.Fields() {
		key, options, _ := strings.Cut(declared.Tag.Get("yaml"), ",")
		switch {
		case strings.Contains(options, "inline"):
			fields = append(fields, fieldsOf(value)...)
		case key != "" && key != "-":
			fields = append(fields, field{key, strings.Contains(options, "required"), value})
		}
	}
	return fields
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
