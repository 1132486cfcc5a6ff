//! Coverage-guided fuzzing of the file readers. Any bytes must give a result or an input error, and never a panic.
//!
//! The environment variable `READER` chooses the reader, and `CORPUS` names the folder to which the seed inputs are
//! written. `make fuzz-readers` runs this target once for each reader.

#![no_main]

#[allow(dead_code)]
#[path = "../tests/suite/tiny_model.rs"]
mod tiny_model;

use std::fs;
use std::io::{Cursor, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use heatball::{
    Conflicts, ErrorKind, EstimateOptions, ExportFormat, ExportOptions, Labels, Options, Pool, Replace, Result,
    Selection, TextFormat,
};
use tiny_model::TinyModel;
use zip::write::SimpleFileOptions;

const POOL: &str =
    "id,x,day,v\nr0,1.5,13/03/2024,\"[1, 2]\"\nr1,2,1/4/2024 9:30,\"{3,4}\"\nr2,3,,\"[5. 6.]\"\nr3,4,,\"[7,8]\"\n";
const SHEET: &str = r#"<worksheet><sheetData><row r="1"><c r="A1" t="str"><v>id</v></c><c r="B1" t="str"><v>label</v></c></row>
<row r="2"><c r="A2" t="s"><v>0</v></c><c r="B2" s="1"><f>1+1</f><v>2</v></c></row><row><c t="inlineStr"><is><t>r1</t></is></c>
<c t="b"><v>1</v></c><c t="e"><v>#N/A</v></c></row></sheetData><mergeCells><mergeCell ref="B2:B3"/></mergeCells></worksheet>"#;
/// The names of questions in the labelling tools' exports under `fixtures/tools`.
const QUESTIONS: [&str; 7] = ["answer", "accept", "spans", "tone", "faults", "boxes", "names"];

/// The state that all runs share: a temporary folder, and a selection of the rows of [`POOL`] to join labels to.
struct Harness {
    reader: String,
    folder: tempfile::TempDir,
    selection: Selection,
}

static HARNESS: LazyLock<Harness> = LazyLock::new(Harness::new);
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

fn env_var(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("set {name}"))
}

impl Harness {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("pool.csv"), POOL).unwrap();
        let selection = select(&Pool::open([folder.path().join("pool.csv")]).unwrap(), 4).unwrap();
        let harness = Self { reader: env_var("READER"), folder, selection };
        for (at, seed) in harness.seeds().iter().enumerate() {
            fs::write(Path::new(&env_var("CORPUS")).join(format!("seed-{at}")), seed).unwrap();
        }
        // libFuzzer's panic hook aborts on every panic, including those in other crates that heatball catches and turns
        // into errors. This hook only records the message.
        std::panic::set_hook(Box::new(|about| *LAST_PANIC.lock().unwrap() = about.to_string()));
        harness
    }

    /// Returns valid inputs for the reader, which the fuzzer starts from.
    fn seeds(&self) -> Vec<Vec<u8>> {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures");
        let files = |folder: &str, keep: &dyn Fn(&str) -> bool| {
            let paths = fs::read_dir(fixtures.join(folder)).unwrap().map(|entry| entry.unwrap().path());
            paths.filter(|path| keep(&path.to_string_lossy())).map(|path| fs::read(path).unwrap()).collect::<Vec<_>>()
        };
        let stored = self.folder.path().join("stored.parquet");
        let stored = || {
            let pool = Pool::from_matrix(&[0.5, 1.0, 2.0, 3.0, 5.0, 8.0, 13.0, 21.0], 2).unwrap();
            heatball::write_points(&pool, &Options::default(), &stored).unwrap();
            let points = fs::read(&stored).unwrap();
            self.selection.save(&stored, Replace::Anything).unwrap();
            vec![points, fs::read(&stored).unwrap()]
        };
        match self.reader.as_str() {
            "csv" => [
                files("tools", &|name| name.ends_with("csv")),
                vec!["Title\nid;label\nr0;1,5 €\nr1;\"['a']\"\n".into()],
            ]
            .concat(),
            "json" => files("tools", &|name| !name.ends_with("csv")),
            "workbook" => vec![SHEET.into()],
            "edges" => vec!["source,target,weight\na,b,1.5\nb,c,2\n".into(), "{\"source\": 1, \"target\": 2}\n".into()],
            "pool" => vec![
                POOL.into(),
                POOL.replace(',', "\t").into(),
                "{\"id\": 1, \"a\": {\"b\": [1, 2]}, \"t\": \"4 May 2024\"}\n".into(),
            ],
            "packed" => {
                let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
                gzip.write_all(POOL.as_bytes()).unwrap();
                vec![gzip.finish().unwrap(), zstd::encode_all(POOL.as_bytes(), 1).unwrap()]
            }
            // The first byte says which of the model's files the rest replaces.
            "model" => {
                TinyModel::new(1).files().into_values().zip(0..).map(|(own, at)| [vec![at], own].concat()).collect()
            }
            "raters" => vec!["id,label,rater\nr0,1,a\nr0,2,b\nr1,2,a\nr1,2,c\nr2,,b\nr3,1,\n".into()],
            "parquet" => stored(),
            "stream" => vec!["v1\n{\"path\": \"file:/a%20b/pool.csv\", \"action\": \"add\"}\n".into()],
            other => panic!("there is no reader {other}"),
        }
    }

    fn write(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        path
    }

    fn estimate(&self, selection: &Selection, labels: &Path, label: &str) -> Result<()> {
        let mut options = EstimateOptions::default();
        options.conflicts = Conflicts::Majority;
        let found = heatball::estimate(selection, &Labels::from_files([labels], label), &options)?;
        assert!(found.estimates.iter().all(|figure| !figure.estimate.is_infinite()));
        Ok(())
    }

    /// Passes the bytes to each public function that uses the reader, and returns the results.
    fn read(&self, bytes: &[u8]) -> Vec<Result<()>> {
        let input = self.write("input", bytes);
        let labels = |path: &Path, label: &str| self.estimate(&self.selection, path, label);
        let pool = |path: &Path| select(&Pool::open([path])?, 2).and_then(|selection| export(&selection));
        match self.reader.as_str() {
            "csv" | "json" => vec![labels(&input, "label"), labels(&input, QUESTIONS[bytes.len() % QUESTIONS.len()])],
            "workbook" => {
                let book = self.write("input.xlsx", &workbook(bytes));
                vec![labels(&book, "label"), pool(&book)]
            }
            "packed" => vec![pool(&self.write("input.csv.gz", bytes))],
            "model" => {
                for (at, (name, own)) in TinyModel::new(1).files().into_iter().enumerate() {
                    let changed = bytes.split_first().filter(|own| usize::from(*own.0) == at);
                    self.write(&format!("model/{name}"), changed.map_or(&own[..], |(_, rest)| rest));
                }
                let (texts, mut options) = ("id,body\na,red cat\nb,\nc,a dog sings\n", Options::default());
                (options.text, options.text_model) = (vec!["body".into()], Some(self.folder.path().join("model")));
                let pool = Pool::open([self.write("texts.csv", texts.as_bytes())]);
                vec![pool.and_then(|pool| heatball::select(&pool, 2, &options)).map(drop)]
            }
            "raters" => {
                let mut options = EstimateOptions::default();
                (options.rater, options.conflicts) = (Some("rater".into()), Conflicts::Majority);
                vec![heatball::estimate(&self.selection, &Labels::from_files([&input], "label"), &options).map(drop)]
            }
            "edges" => {
                vec![Pool::from_edges(&input, &TextFormat::default()).and_then(|pool| select(&pool, 1)).map(drop)]
            }
            "pool" => vec![pool(&input)],
            "parquet" => {
                let known = self.write("labels.csv", b"id,label\nr0,1\nr1,2\n");
                let stored = Selection::open(&input)
                    .and_then(|opened| export(&opened).and(self.estimate(&opened, &known, "label")));
                vec![pool(&input), labels(&input, "x"), stored]
            }
            _ => {
                self.write("stream/_spark_metadata/0", bytes);
                vec![Pool::open([self.write("stream/pool.csv", POOL.as_bytes())]).map(drop)]
            }
        }
    }
}

fn select(pool: &Pool, budget: usize) -> Result<Selection> {
    heatball::select(pool, budget, &Options::default())
}

fn export(selection: &Selection) -> Result<()> {
    [ExportFormat::Csv, ExportFormat::LabelStudio].into_iter().try_for_each(|format| {
        let mut options = ExportOptions::default();
        options.format = format;
        selection.prepare_export(&options).map(drop)
    })
}

/// Builds a workbook around the XML of one sheet. The fuzzer mutates the XML, because a mutated zip file would nearly
/// always fail its checksum before any cell is read.
fn workbook(sheet: &[u8]) -> Vec<u8> {
    const TYPES: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: &str, target: &str| {
        format!(r#"<Relationships><Relationship Id="a" Type="{TYPES}/{kind}" Target="{target}"/></Relationships>"#)
    };
    let members = [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/a.xml")),
        (
            "xl/workbook.xml",
            format!(
                r#"<workbook xmlns:r="{TYPES}"><sheets><sheet name="A" sheetId="1" r:id="a"/></sheets></workbook>"#
            ),
        ),
        ("xl/sharedStrings.xml", "<sst><si><t>r0</t></si></sst>".into()),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#.into(),
        ),
    ];
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in
        members.iter().map(|(name, xml)| (*name, xml.as_bytes())).chain([("xl/worksheets/a.xml", sheet)])
    {
        zip.start_file(name, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored)).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

libfuzzer_sys::fuzz_target!(init: {
    LazyLock::force(&HARNESS);
}, |bytes: &[u8]| {
    let failure = match catch_unwind(AssertUnwindSafe(|| HARNESS.read(bytes))) {
        Ok(results) => results.into_iter().filter_map(Result::err).find(|error| error.kind() != ErrorKind::Input).map(|error| error.to_string()),
        Err(_) => Some(LAST_PANIC.lock().unwrap().clone()),
    };
    if let Some(failure) = failure {
        eprintln!("{failure}");
        std::process::abort();
    }
});
