//! Tests that a text table gives the same samples in every dialect, or an error that names the cause.

use ndarray::array;

use crate::support::*;

#[test]
fn common_table_dialects_give_the_same_samples() {
    let folder = Folder::new();
    let utf16: Vec<u8> = "\u{feff}a\tb\r\n1.5\t-2\r\n0.25\t30\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [&[u8]; 15] = [
        b"1.5,-2\n0.25,30",
        b"\xef\xbb\xbf1.5,-2\r\n0.25,30\r\n",
        b"1.5, -2\r0.25, 3e1\r",
        b"1,5;-2\n0,25;30\n",
        b"1,5\t-2\n0,25\t30\n",
        b"  1.5   -2\n 0.25   30\n",
        b"1,5 -2\n0,25 30\n",
        b"1.5|-2\n0.25|30\n",
        b"\"1,5\",\"-2\"\n\"0,25\",\"30\"\n",
        b"Run 7, second try\n\nleft;right \xb5V\n;;\n1.5;-2;\n0.25;30;\n;;\n\n",
        b"sep=;\n1.5;-2\n0.25;30\n",
        b"rate,360\nleft,right\n1.5,-2\n0.25,30\n",
        b"# made by numpy\n1.5 -2\n0.25 30\n",
        b",0,1\n0,1.5,-2\n1,0.25,30\n",
        &utf16,
    ];
    for text in saved {
        folder.write("t.csv", text);
        assert_eq!(folder.samples("t.csv"), array![[[1.5, 0.25], [-2.0, 30.0]]].into_dyn(), "{}", text.escape_ascii());
    }
}

#[test]
fn ambiguous_commas_are_not_guessed() {
    let folder = Folder::new();
    folder.write("t.csv", "1,5\n3,25\n");
    assert!(folder.refusal("learn t.csv").contains("`1,5` in line 1 may be one number or two; pass --decimal"));
    assert_eq!(folder.samples("t.csv --decimal comma"), array![[[1.5, 3.25]]].into_dyn());
    assert_eq!(folder.samples("t.csv --decimal point"), array![[[1.0, 3.0], [5.0, 25.0]]].into_dyn());
    folder.write("t.csv", "volts\n1,5\n-0,0625\n2\n");
    assert_eq!(folder.samples("t.csv"), array![[[1.5, -0.0625, 2.0]]].into_dyn());
    folder.write("t.csv", "Subject 3\nleft,right\n20,51\n50,19\n");
    assert_eq!(folder.samples("t.csv"), array![[[20.0, 50.0], [51.0, 19.0]]].into_dyn());
    folder.write("t.csv", "1,250\t7\n999\t8\n");
    assert!(folder.refusal("learn t.csv").contains("thousands"));
}

#[test]
fn a_bad_cell_is_named_by_its_line() {
    let folder = Folder::new();
    for (text, words) in [
        ("a,b\n1.5,2\n\n3,x\n5,6\n", "`x` in line 4, column 2"),
        ("1.5,2\n3,inf\n5,6\n", "`inf` in line 2, column 2"),
        ("1.5,2\n3,4,5\n6,7\n8,9\n", "line 2 has more"),
        ("1.5,2\n#DIV/0!,4\n5,6\n", "`#DIV/0!` in line 2"),
        ("1.250;7\n999;8\n", "decimals or thousands"),
        (",\"\",x\n0\n1\n", "only an index"),
        ("1.5,2x\n3,4\n5,6\n", "line 1 is neither"),
    ] {
        folder.write("t.csv", text);
        let refusal = folder.refusal("learn t.csv");
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn text_columns_empty_columns_and_units_are_left_out_with_a_warning() {
    let folder = Folder::new();
    for (text, words) in [
        ("when,left,right\n12:00,1.5,2\n12:01,3,4\n", "`when` (text)"),
        ("left,note,right\n1.5,,2\n3,,4\n", "`note` (empty)"),
        ("left,right,event\n1.5,2,\n3,4,blink\n", "`event` (text)"),
        ("N2,1.5,2\nREM,3,4\n", "1 (text)"),
        ("left,right\nmV,1\n1.5,2\n3,4\n", "line 2 is left out as a row of units"),
        ("left;right\n[m/s2];\n1,5;2\n3;4\n", "line 2 is left out as a row of units"),
    ] {
        folder.write("t.csv", text);
        assert_eq!(folder.samples("t.csv"), array![[[1.5, 3.0], [2.0, 4.0]]].into_dyn(), "{text}");
        let warnings = folder.run("convert t.csv --to npy -o x.npy").stderr;
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn columns_are_picked_by_name_or_number() {
    let folder = Folder::new();
    folder.write("t.csv", "when,left,right\n12:00,1.5,2\n12:01,3,4\n");
    assert_eq!(folder.samples("t.csv --key right,2"), array![[[2.0, 4.0], [1.5, 3.0]]].into_dyn());
    folder.write("t.csv", "when,left\n12:00,1.5\n12:01,ERR\n12:02,3\n12:03,4\n");
    assert!(folder.refusal("learn t.csv --key left").contains("`ERR` in line 3"));
}

#[test]
fn a_doubtful_interpretation_gets_a_warning() {
    let folder = Folder::new();
    for (text, words) in [
        ("0.1,5\n0.2,4\n0.3,5\n0.4,4\n0.9,5\n", "as time does"),
        ("about 1.5\n2\n3\n", "line 1 is left out"),
        ("450,550\n0.50,2.51\n", "line 1 is left out"),
    ] {
        folder.write("t.csv", text);
        let warnings = folder.run("convert t.csv --to npy -o x.npy").stderr;
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn empty_rows_are_missing_samples_and_whole_numbers_above_decimals_are_a_header() {
    let folder = Folder::new();
    let gap = f64::NAN;
    for (text, expected) in [
        ("a,b\n,\n1.5,2\n,\n3,4\n,\n", &[1.5, gap, 3.0, 2.0, gap, 4.0][..]),
        ("a\n1.5\n\"\"\n3\n", &[1.5, gap, 3.0]),
        ("0\n0.0\n0.1\n0.2\n", &[0.0, 0.1, 0.2]),
        ("7\n0.25\n0.5\n0.75\n0.125\n", &[0.25, 0.5, 0.75, 0.125]),
        ("0\n0.125\n0.25\n0.375\n0.5\n", &[0.0, 0.125, 0.25, 0.375, 0.5]),
    ] {
        folder.write("t.csv", text);
        let found = folder.samples("t.csv");
        let is_same = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-6 || (a.is_nan() && b.is_nan());
        assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_same), "{text}: {found}");
    }
    folder.write("t.csv", "0\n0.89\n-0.81\n0.16\n-0.95\n");
    assert!(folder.refusal("convert t.csv --to npy -o x.npy").contains("a header or samples"));
}
