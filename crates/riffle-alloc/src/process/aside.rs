//! Whether Riffle stands aside, and leaves every call to the definition that comes after it.

use super::{Frontend, options};
use crate::options::{Help, Options, Profile};
use crate::os;
use crate::report::say;

const OFF: Options = Options::of(Profile::Off);

/// The options in force. Their profile is `Off` only if the frontend has stood aside.
pub fn choose_options(frontend: impl Frontend) -> Options {
    if frontend.is_sanitized() {
        // No file is read: MemorySanitizer would take its bytes for uninitialized.
        let asks = |text: &[u8]| Options::parse(&[text], &mut drop).help;
        if os::environment("RIFFLE_OPTIONS", asks) == Some(true) {
            say(&Help(OFF));
        }
        return OFF;
    }
    let options = options::read(frontend.options());
    if options.profile != Profile::Off {
        options
    } else if frontend.stand_aside() {
        OFF
    } else {
        say(&"profile=off is not possible in this program, so it runs with profile=default");
        Options { profile: Profile::Default, ..options }
    }
}
