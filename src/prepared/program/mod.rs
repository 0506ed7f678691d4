//! A parsed program.

mod edit;
mod text;

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::analysis::{Given, Scope};
use crate::base::error::{Diagnostic, Error, ErrorKind, Result};
use crate::data::facts::Signature;
use crate::data::term::Term;
use crate::formats::ReadOptions;
use crate::syntax::ast::{Clauses, Declaration, ExprKind};
use crate::syntax::{self, Parsed, Sources};
use crate::value::Registered;

/// Rules, read once, to run on any facts. It is cheap to clone, and threads can share it.
///
/// What a name means can depend on the facts that are given, so a misspelled predicate is reported
/// when a [`Job`](crate::Job) needs it.
///
/// ```
/// use chartwell::{Facts, Program, Term, semiring};
///
/// let program = Program::new("goal += weight(_) * weight(_).")?;
/// let mut facts = Facts::new();
/// facts.add("weight", [Term::from("a")], 2.0).add("weight", [Term::from("b")], 3.0);
///
/// let job = program.with(&facts);
/// assert_eq!(job.run::<semiring::Reals>(&["goal"])?.value()?, Some(25.0.into()));
/// assert_eq!(job.run::<semiring::Viterbi>(&["goal"])?.value()?, Some(9.0.into()));
/// # Ok::<(), chartwell::Error>(())
/// ```
#[derive(Clone)]
pub struct Program {
    clauses: Arc<Clauses>,
    sources: Arc<Sources>,
    notes: Arc<[Diagnostic]>,
    functions: Arc<[Registered]>,
}

impl From<Parsed> for Program {
    fn from(Parsed { clauses, sources, notes }: Parsed) -> Program {
        Program {
            clauses: Arc::new(clauses),
            sources: Arc::new(sources),
            notes: notes.into(),
            functions: Arc::default(),
        }
    }
}

fn in_program(error: Error) -> Error {
    error.or_kind(ErrorKind::Program)
}

impl Program {
    /// Reads a program from text. The paths that it imports are relative to the current folder.
    pub fn new(text: &str) -> Result<Program> {
        syntax::parse_text(text).map(Program::from).map_err(in_program)
    }

    /// Reads several files as one program. `std:NAME` stands for a built-in one.
    pub fn load(paths: &[impl AsRef<str>]) -> Result<Program> {
        syntax::parse_files(&paths.iter().map(AsRef::as_ref).collect::<Vec<_>>()).map(Program::from).map_err(in_program)
    }

    /// As [`load`](Program::load), with a say in how the files are decoded.
    pub fn load_with(paths: &[impl AsRef<str>], options: &ReadOptions) -> Result<Program> {
        syntax::parse_files_with(&paths.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options)
            .map(Program::from)
            .map_err(in_program)
    }

    /// Lets the rules call a Rust function, as they call `exp`. The program's own definition of the name hides it.
    ///
    /// It must give the same result for the same arguments. An `Err` becomes an error at the rule that called it.
    /// It has no [derivative](Program::register_with_derivative), so a gradient through a float that it returns is an
    /// error.
    ///
    /// ```
    /// use chartwell::{Facts, Program, Term, semiring};
    ///
    /// let program = Program::new("side = hypot(3, 2 + 2).")?.register("hypot", 2, |args| {
    ///     let (a, b) = args[0].to_f64().zip(args[1].to_f64()).ok_or("it needs two numbers")?;
    ///     Ok(Term::from(a.hypot(b)))
    /// });
    /// assert_eq!(program.with(&Facts::new()).run::<semiring::Reals>(&["side"])?.value()?, Some(5.0.into()));
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    #[must_use]
    pub fn register(
        self,
        name: &str,
        arity: usize,
        function: impl Fn(&[Term]) -> Result<Term, String> + Send + Sync + 'static,
    ) -> Program {
        self.with_function(Registered { name: name.into(), arity, body: Arc::new(function), derivative: None })
    }

    /// As [`register`](Program::register), for a function that gradients flow through. Its `derivative` gives the slope
    /// by each argument; that of one which is no number is ignored.
    ///
    /// ```
    /// use chartwell::{Facts, Program, Term};
    ///
    /// let number = |args: &[Term]| args[0].to_f64().ok_or("it needs a number");
    /// let program = Program::new("x = 2.0.  y = cube(x).")?.register_with_derivative(
    ///     "cube",
    ///     1,
    ///     move |args| Ok(number(args)?.powi(3).into()),
    ///     move |args| Ok(vec![3.0 * number(args)?.powi(2)]),
    /// );
    /// assert_eq!(program.with(&Facts::new()).grad_sum("y", &["x"])?[0].gradient.to_f64(), 12.0);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    #[must_use]
    pub fn register_with_derivative(
        self,
        name: &str,
        arity: usize,
        function: impl Fn(&[Term]) -> Result<Term, String> + Send + Sync + 'static,
        derivative: impl Fn(&[Term]) -> Result<Vec<f64>, String> + Send + Sync + 'static,
    ) -> Program {
        let body = Arc::new(function);
        self.with_function(Registered { name: name.into(), arity, body, derivative: Some(Arc::new(derivative)) })
    }

    fn with_function(mut self, function: Registered) -> Program {
        self.functions = self.functions.iter().cloned().chain([function]).collect();
        self
    }

    /// The program with all that it imports, to send to another process that runs the same release.
    /// Registered functions are left out.
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::json!([syntax::files(&self.sources), syntax::starts(&self.clauses)]).to_string().into()
    }

    /// Reads what [`to_bytes`](Program::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Program> {
        let (files, starts): (_, Vec<_>) =
            serde_json::from_slice(bytes).map_err(|_| Diagnostic::error("these bytes are not a program"))?;
        syntax::parse_again(files, &starts).map(Program::from).map_err(in_program)
    }

    /// Every predicate that the program reads, defines or declares. One that a module `m` shares with its importer is
    /// also there as `m::name`, by which the module can be given its own.
    pub fn signatures(&self) -> Vec<Signature> {
        self.scope(Given::default()).finish().signatures().cloned().collect()
    }

    /// The name and arity of every item and term that the rules write. A term in an argument, such as `y(T)` in
    /// `score(T, y(T))`, is data until something gives `y/1`.
    pub fn mentions(&self) -> Vec<Signature> {
        let mut mentioned = BTreeSet::new();
        for expr in self.clauses.exprs() {
            expr.walk(&mut |part| {
                if let ExprKind::Call(name, args) = &part.kind {
                    mentioned.insert(Signature { name: name.clone(), arity: args.len() });
                }
                true
            });
        }
        mentioned.into_iter().collect()
    }

    /// The predicates that are declared as inputs, or read but never defined.
    pub fn inputs(&self) -> Vec<Signature> {
        let scope = self.scope(Given::default());
        let mut inputs: BTreeSet<Signature> = scope.inputs().cloned().collect();
        inputs.extend(scope.finish().undefined().cloned());
        inputs.into_iter().collect()
    }

    /// The name in the program's `:- semiring` declaration. A file's own counts before those of its imports, and an
    /// earlier program's before a later one's.
    pub fn semiring(&self) -> Option<&'static str> {
        let declared = self.clauses.declarations.iter().filter_map(|(declaration, span)| match declaration {
            Declaration::Semiring(name) => Some((span.file, name.text())),
            _ => None,
        });
        declared.min_by_key(|(file, _)| *file).map(|(_, name)| name)
    }

    /// Fails unless the program imports a module of this name, such as `news` or `outer::inner`.
    pub fn check_module(&self, name: &str) -> Result<()> {
        let names = || self.clauses.modules().map(|(name, _)| name);
        if names().any(|known| known == name) {
            return Ok(());
        }
        let help = syntax::modules::suggestion(name, self.clauses.modules().map(|(name, _)| name));
        Err(Diagnostic::error(format!("there is no module {name}")).help(help).into())
    }

    /// What was noticed while reading the files, such as a guessed encoding.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.notes
    }

    /// The names that stand for a value where they are written without arguments.
    pub(crate) fn evaluated_names(&self) -> BTreeSet<Arc<str>> {
        let mut signatures = self.signatures();
        signatures.extend(self.functions.iter().map(|function| Signature::new(&function.name, function.arity)));
        for (declaration, _) in &self.clauses.declarations {
            if let Declaration::Builtin(signature) = declaration {
                signatures.push(signature.clone());
            }
        }
        signatures.into_iter().filter(|signature| signature.arity == 0).map(|signature| signature.name).collect()
    }

    pub(crate) fn clauses(&self) -> &Clauses {
        &self.clauses
    }

    pub(crate) fn sources(&self) -> &Sources {
        &self.sources
    }

    pub(crate) fn scope(&self, given: Given) -> Scope<'_> {
        Scope::new(&self.clauses, &self.sources, self.functions.clone(), given)
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Program").field("rules", &self.clauses.rules.len()).finish_non_exhaustive()
    }
}
