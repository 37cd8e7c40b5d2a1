//! A crate's modules, and which of them defines the item that a path names.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Item, ItemMod, UseTree};

/// The segments of a path such as `crate::a::B`.
type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    parent: Option<usize>,
    children: HashMap<String, usize>,
    defined: BTreeSet<String>,
    /// What each name that `use` brings in stands for.
    aliases: HashMap<String, Segments>,
    globs: Vec<Segments>,
    /// Every path in its code.
    mentioned: BTreeSet<Segments>,
}

#[derive(Clone, Copy)]
enum Target {
    Module(usize),
    /// An item of this module.
    ItemOf(usize),
}

/// The root comes first.
pub(crate) struct Modules(Vec<Module>);

impl Modules {
    pub(crate) fn read(root: &Path, read: &dyn Fn(&Path) -> Option<String>) -> Self {
        let mut modules = Self(Vec::new());
        let text = read(root).unwrap_or_else(|| panic!("{} is missing", root.display()));
        modules.add(None, root, &root.with_file_name(""), &parse(root, &text), read);
        modules
    }

    /// Adds a module and its descendants, whose files are in `folder`.
    fn add(
        &mut self,
        parent: Option<usize>,
        file: &Path,
        folder: &Path,
        items: &[Item],
        read: &dyn Fn(&Path) -> Option<String>,
    ) -> usize {
        let own = self.0.len();
        self.0.push(Module { file: file.to_owned(), parent, ..Module::default() });
        for item in items.iter().filter(|item| !is_for_tests(item)) {
            let Item::Mod(ItemMod { ident, content, .. }) = item else {
                self.0[own].defined.extend(name_of(item).map(ToString::to_string));
                self.0[own].visit_item(item);
                continue;
            };
            let folder = folder.join(syn::ext::IdentExt::unraw(ident).to_string());
            let child = if let Some((_, items)) = content {
                self.add(Some(own), file, &folder, items, read)
            } else {
                let (file, text) = [folder.with_extension("rs"), folder.join("mod.rs")]
                    .into_iter()
                    .find_map(|file| read(&file).map(|text| (file, text)))
                    .unwrap_or_else(|| panic!("the module {} has no file", folder.display()));
                self.add(Some(own), &file, &folder, &parse(&file, &text), read)
            };
            self.0[own].children.insert(ident.to_string(), child);
        }
        own
    }

    /// For each file, the others that it imports, and one name that it takes from each.
    pub(crate) fn imports(&self) -> BTreeMap<PathBuf, BTreeMap<PathBuf, String>> {
        let mut imports = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (index, module) in self.0.iter().enumerate() {
            let own = imports.entry(module.file.clone()).or_default();
            for path in &module.mentioned {
                if let Some(Target::ItemOf(other)) = self.resolve(index, path, false, &mut Vec::new())
                    && self.0[other].file != module.file
                {
                    own.entry(self.0[other].file.clone()).or_insert_with(|| path.join("::"));
                }
            }
        }
        imports
    }

    /// What a path means in a module, or `None` if it is not of this crate. `is_prefix` says that more segments follow.
    /// `open` holds the look-ups under way, since imports may lead in a circle.
    fn resolve(
        &self,
        mut module: usize,
        path: &[String],
        is_prefix: bool,
        open: &mut Vec<(usize, String)>,
    ) -> Option<Target> {
        for (place, name) in path.iter().enumerate() {
            module = match name.as_str() {
                "crate" => 0,
                "self" => module,
                "super" => self.0[module].parent?,
                _ => match self.look_up(module, name, is_prefix || place + 1 < path.len(), open) {
                    Some(Target::Module(inner)) => inner,
                    // The module has the name, though no item or import shows it, so a macro declares it there.
                    None if place > 0 && self.0[module].may_hide(name) => {
                        return Some(Target::ItemOf(module));
                    }
                    other => return other,
                },
            };
        }
        Some(Target::Module(module))
    }

    fn look_up(
        &self,
        index: usize,
        name: &str,
        is_prefix: bool,
        open: &mut Vec<(usize, String)>,
    ) -> Option<Target> {
        let (module, key) = (&self.0[index], (index, name.to_owned()));
        let child = module.children.get(name).copied().map(Target::Module);
        // A function may have the name of a module, but only the module can begin a longer path.
        if (is_prefix && child.is_some()) || open.contains(&key) {
            return child;
        }
        if module.defined.contains(name) {
            return Some(Target::ItemOf(index));
        }
        open.push(key);
        let target = match module.aliases.get(name) {
            Some(path) => self.resolve(index, path, is_prefix, open),
            None => child.or_else(|| {
                module.globs.iter().find_map(|glob| match self.resolve(index, glob, true, open)? {
                    Target::Module(other) => self.look_up(other, name, is_prefix, open),
                    Target::ItemOf(_) => None,
                })
            }),
        };
        open.pop();
        target
    }
}

impl Module {
    fn may_hide(&self, name: &str) -> bool {
        !self.aliases.contains_key(name) && self.mentioned.contains(&vec![name.to_owned()])
    }

    fn add_use(&mut self, mut path: Segments, tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(inner) => {
                path.push(inner.ident.to_string());
                return self.add_use(path, &inner.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(path.clone(), tree));
            }
            UseTree::Glob(_) => {
                self.mentioned.insert(path.clone());
                return self.globs.push(path);
            }
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        let alias = alias.or_else(|| path.last().filter(|_| name == "self").cloned());
        path.push(name.to_string());
        self.aliases.insert(alias.unwrap_or_else(|| name.to_string()), path.clone());
        self.mentioned.insert(path);
    }

    /// Notes the paths among a macro's tokens, which need not parse as Rust.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Segments::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
                TokenTree::Ident(name) => {
                    if std::mem::take(&mut colons) != 2 {
                        self.mentioned.insert(std::mem::take(&mut path));
                    }
                    path.push(name.to_string());
                }
                other => {
                    self.mentioned.insert(std::mem::take(&mut path));
                    if let TokenTree::Group(group) = other {
                        self.add_tokens(group.stream());
                    }
                }
            }
        }
        self.mentioned.insert(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(Segments::new(), &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mentioned.insert(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.add_tokens(call.tokens.clone());
        visit::visit_macro(self, call);
    }
}

fn parse(file: &Path, text: &str) -> Vec<Item> {
    syn::parse_file(text).unwrap_or_else(|error| panic!("{}: {error}", file.display())).items
}

fn name_of(item: &Item) -> Option<&syn::Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        Item::Union(item) => Some(&item.ident),
        _ => None,
    }
}

fn is_for_tests(item: &Item) -> bool {
    let attributes = match item {
        Item::Fn(item) => &item.attrs,
        Item::Impl(item) => &item.attrs,
        Item::Mod(item) => &item.attrs,
        Item::Use(item) => &item.attrs,
        _ => return false,
    };
    attributes.iter().any(|attribute| {
        attribute.path().is_ident("cfg")
            && attribute.parse_args::<syn::Ident>().is_ok_and(|word| word == "test")
    })
}
