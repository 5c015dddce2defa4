package command

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
)

// Output is a program's standard output. It remembers the first write that fails,
// and [Program.Run] then fails, so a command need not check its writes.
//
// Every method but Write escapes control characters, so it is safe for text that
// comes from a job or a server.
type Output struct {
	to  io.Writer
	err error
}

// NewOutput returns an Output that writes to w.
func NewOutput(w io.Writer) *Output { return &Output{to: w} }

// Write writes p as it is.
func (o *Output) Write(p []byte) (int, error) {
	n, err := o.to.Write(p)
	o.err = cmp.Or(o.err, err)
	return n, err
}

// Say prints each line.
func (o *Output) Say(lines ...string) {
	for _, line := range lines {
		fmt.Fprintln(o, Printable(line))
	}
}

// Table prints rows with their columns aligned.
func (o *Output) Table(rows [][]string) {
	table := newTableWriter(o)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	_ = table.Flush() // Write remembers the error
}

func newTableWriter(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

// JSON prints a value as indented JSON.
func (o *Output) JSON(value any) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	o.RawJSON(data)
	return nil
}

// RawJSON prints valid JSON. It uses JSON's own escapes, so the value stays the same.
func (o *Output) RawJSON(data []byte) {
	var safe strings.Builder
	for _, r := range string(data) {
		// In valid JSON, a character below the space is only layout.
		if r < ' ' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.Encode([]rune{r}) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	fmt.Fprintln(o, safe.String())
}

// Printable escapes each character that a terminal could take for a command.
func Printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

// printableLines is like Printable, but keeps line breaks.
func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}
