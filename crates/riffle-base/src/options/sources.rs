//! A process's options, from the program's own, the configuration file and the environment.

use super::config::{Line, has_relative_log};
use super::parse::{asks_for_trial, mistakes};
use super::warning::{Fault, Warning};
use super::{Config, Options, Profile, Program};

/// How many of a file's mistakes a process looks into. The wrong file can have thousands.
const MOST_MISTAKES: usize = 8;

/// Each overrides those before it.
pub struct Sources<'a> {
    pub own: &'a [u8],
    pub config: Config<'a>,
    pub program: Program<'a>,
    pub environment: &'a [u8],
}

fn is_mistaken(text: &[u8]) -> bool {
    mistakes(text).next().is_some()
}

impl<'a> Sources<'a> {
    /// With no file.
    pub const fn new(own: &'a [u8]) -> Self {
        Self { own, config: Config::EMPTY, program: Program::Known([None; 2]), environment: b"" }
    }

    /// A source with a mistake may add protection, and takes none away.
    pub fn resolve(&self, warn: &mut dyn FnMut(Warning<'a>)) -> Options {
        let mut options = match self.program {
            // The usual case takes the least stack.
            _ if self.config.count_lines() == 0 => Options::of_texts(&[self.own, self.environment]),
            Program::Known(_) => self.with_lines(self.environment),
            Program::Unknown => self.with_every_defence(),
        };
        if is_mistaken(self.own) || is_mistaken(self.environment) {
            self.raise(&mut options);
        }
        self.tell(!options.is_trial && options.profile != Profile::Off, warn);
        options
    }

    /// Undoes what the environment has weakened, and after a mistake of the program's, the file.
    #[cold]
    #[inline(never)]
    fn raise(&self, options: &mut Options) {
        if let Program::Known(_) = self.program {
            *options = options.no_weaker_than(&self.with_lines(b""));
        }
        if is_mistaken(self.own) {
            *options = options.no_weaker_than(&Options::parse(&[self.own], &mut drop));
        }
    }

    /// The program's lines, in the order in which they apply.
    fn lines(&self) -> impl Iterator<Item = Line<'a>> {
        [true, false].into_iter().flat_map(move |has_star| {
            let fits = move |it: &[u8]| it.contains(&b'*') == has_star && self.program.matches(it);
            self.config.lines().filter(move |line| line.pattern.is_some_and(fits))
        })
    }

    #[inline(never)]
    fn with_lines(&self, environment: &[u8]) -> Options {
        let mut options = self.with_good_lines(None, environment);
        for bad in self.lines().filter(|line| !line.is_sound()).take(MOST_MISTAKES) {
            self.add_bad_line(bad.number, environment, &mut options);
        }
        options
    }

    /// And with the line numbered `bad`.
    fn with_good_lines(&self, bad: Option<usize>, environment: &[u8]) -> Options {
        Options::of_each(&|read| {
            read(self.own);
            let lines = self.lines().filter(|it| bad == Some(it.number) || it.is_sound());
            lines.for_each(|line| read(line.options));
            read(environment);
        })
    }

    /// It is tried in its place among the good ones, so that later ones still override it, and only
    /// what it adds is kept.
    #[cold]
    #[inline(never)]
    fn add_bad_line(&self, number: usize, environment: &[u8], options: &mut Options) {
        let mut tried = self.with_good_lines(Some(number), environment);
        // It places blocks in order, which is less protection.
        if tried.profile == Profile::Debug {
            tried.profile = options.profile;
        }
        if tried.log.as_bytes().is_empty() || has_relative_log(&tried) {
            tried.log = options.log;
        }
        *options = tried.no_weaker_than(options);
    }

    /// Any line may be this program's. If names counted, its caller would pick among them.
    #[cold]
    #[inline(never)]
    fn with_every_defence(&self) -> Options {
        let mut options = Options::parse(&[self.own], &mut drop);
        for line in self.config.lines().filter(|line| line.pattern.is_some()) {
            let wanted = Options::of_texts(&[self.own, line.options]);
            options = options.with_defences_of(&wanted);
            if wanted.profile == Profile::Strict && options.profile != Profile::Debug {
                options.profile = Profile::Strict;
            }
        }
        options
    }

    #[inline(never)]
    fn tell(&self, aborts: bool, warn: &mut dyn FnMut(Warning<'a>)) {
        let in_text = |text: &'a [u8], cancels_trial| {
            mistakes(text).map(move |it| Warning {
                line: None,
                cancels_trial,
                fault: Fault::Option(it),
            })
        };
        let mut warn =
            |it: Warning<'a>| warn(Warning { cancels_trial: it.cancels_trial && aborts, ..it });
        if is_mistaken(self.own) {
            let lines = self.lines().map(|line| line.options);
            let is_asked = lines.chain([self.own, self.environment]).any(asks_for_trial);
            in_text(self.own, is_asked).for_each(&mut warn);
        }
        let concerns = |line: &Line<'_>| line.pattern.is_none_or(|it| self.program.matches(it));
        let mut in_file = self.config.lines().filter(concerns).flat_map(Line::warnings);
        in_file.by_ref().take(MOST_MISTAKES).for_each(&mut warn);
        if let Some(next) = in_file.next() {
            let cancels_trial = next.cancels_trial || in_file.any(|it| it.cancels_trial);
            warn(Warning { line: next.line, cancels_trial, fault: Fault::TooMany });
        }
        in_text(self.environment, asks_for_trial(self.environment)).for_each(warn);
    }
}
