package text

// Colour is a terminal colour. The zero Colour leaves text as it is.
type Colour string

// The colours.
const (
	Red    Colour = "31"
	Green  Colour = "32"
	Yellow Colour = "33"
	Dim    Colour = "2"
)

// Paint returns s in this colour, if on.
func (c Colour) Paint(s string, on bool) string {
	if !on || c == "" {
		return s
	}
	return "\x1b[" + string(c) + "m" + s + "\x1b[0m"
}
