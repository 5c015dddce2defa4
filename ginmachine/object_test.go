package ginmachine

import (
	"encoding/json"
	"maps"
	"testing"
)

func FuzzParseObject(f *testing.F) {
	for _, seed := range []string{
		``, `null`, `[]`, `"{"`, `{}`, ` { } `, `{"":""}`, `{"a":1}{"b":2}`, `{"a":1,"a":2}`, `{"s\u0075b":"a\"\\","\\":"}"}`,
		`{"a":{"sub":"x","b":[{"c":":"},[],"]"]},"sub" : "y" ,"n":-1e3}`, "{\"\xff\":\"\xff\",\"\u00a0\":\"\u00a0\"\n}", `{"\ud800":null}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var want map[string]json.RawMessage
		wantOK := json.Unmarshal(data, &want) == nil && want != nil
		got, ok := parseObject(data)
		if ok != wantOK || (ok && !maps.EqualFunc(got.fields(), want, func(a string, b json.RawMessage) bool { return a == string(b) })) {
			t.Fatalf("got %q, %v; encoding/json gets %q, %v", got.fields(), ok, want, wantOK)
		}
		for name, value := range want {
			if got.raw(name) != string(value) {
				t.Fatalf("%q is %s, want %s", name, got.raw(name), value)
			}
		}
		if again, _ := parseObject([]byte(encodeClaims(got.fields()))); !maps.Equal(again.fields(), got.fields()) {
			t.Fatalf("encoding changed %q to %q", got.fields(), again.fields())
		}
	})
}
