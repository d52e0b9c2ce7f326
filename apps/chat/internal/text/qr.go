package text

import "rsc.io/qr"

// QR draws s as a QR code in rows of half blocks. The ink stands for the light
// modules, so it is meant for light text on a dark ground.
func QR(s string) []string {
	const margin = 2
	code, err := qr.Encode(s, qr.L)
	if err != nil {
		return nil // too long; the caller shows s as well
	}
	var rows []string
	for y := -margin; y < code.Size+margin; y += 2 {
		var row []rune
		for x := -margin; x < code.Size+margin; x++ {
			switch top, bottom := code.Black(x, y), code.Black(x, y+1); {
			case top && bottom:
				row = append(row, ' ')
			case top:
				row = append(row, '▄')
			case bottom:
				row = append(row, '▀')
			default:
				row = append(row, '█')
			}
		}
		rows = append(rows, string(row))
	}
	return rows
}
