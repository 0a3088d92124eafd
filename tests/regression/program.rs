//! Running the program in a folder of its own.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

pub const DIABETES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/diabetes.svm");

/// It starts with the diabetes data in `d.svm`.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("d.svm", fs::read(DIABETES).unwrap());
        folder
    }

    /// Also with the files of `cases/`.
    pub fn with_cases() -> Self {
        let (folder, cases) = (
            Self::new(),
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/regression/cases"),
        );
        for entry in fs::read_dir(cases).unwrap().map(Result::unwrap) {
            fs::copy(entry.path(), folder.0.path().join(entry.file_name())).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dasyflexa"));
        command.args(arguments.split(' ')).current_dir(&self.0);
        command
    }

    /// Standard output and standard error, of a run that must end with `status`.
    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> [String; 2] {
        let output = self.command(arguments).output().unwrap();
        let texts = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{arguments}: {texts:?}");
        texts
    }

    #[track_caller]
    pub fn succeed(&self, arguments: &str) -> String {
        let [output, _] = self.run(arguments, 0);
        output
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.succeed(&format!("{arguments} --json"))).unwrap()
    }
}
