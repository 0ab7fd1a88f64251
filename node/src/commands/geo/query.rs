//! The arguments of the search commands.

use slotwise_store::types::SortedSet;

use super::area::{Area, Shape};
use super::point::Point;
use super::position;
use super::text::{parse_point, parse_unit};
use crate::dispatch::{Args, Argument, Error, KeyAccess, Options, Result, quoted};

/// Which command is asking.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Radius { is_by_member: bool, may_store: bool },
    Search,
    SearchStore,
}

impl Form {
    pub fn source_index(self) -> usize {
        if self == Self::SearchStore { 2 } else { 1 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

/// What to do with the members that are found.
#[derive(Default)]
pub struct Output<'a> {
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_coordinates: bool,
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The first `count` members found will do.
    pub takes_any: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distances: bool,
}

impl Output<'_> {
    /// How many things come with each member.
    pub fn details(&self) -> usize {
        usize::from(self.with_distance) + usize::from(self.with_hash) + usize::from(self.with_coordinates)
    }
}

pub struct Query<'a> {
    /// `None` if it is around a member of a key that does not exist.
    pub area: Option<Area>,
    pub unit_meters: f64,
    pub output: Output<'a>,
}

impl<'a> Query<'a> {
    pub fn parse(form: Form, args: Args<'a>, set: SortedSet<'_>) -> Result<Self> {
        let mut parser = Parser {
            form,
            options: Options::new(&args[form.source_index() + 1..]),
            set,
            center: None,
            shape: None,
            unit_meters: 1.0,
            output: Output { destination: (form == Form::SearchStore).then(|| args[1]), ..Output::default() },
        };
        if let Form::Radius { is_by_member, .. } = form {
            parser.center = Some(if is_by_member { parser.member()? } else { Center::Given(parser.point()?) });
            parser.shape =
                Some(if is_by_member && set.is_empty() { parser.skip_circle()? } else { parser.circle()? });
        }
        while let Some(word) = parser.options.next() {
            parser.option(word)?;
        }
        parser.finish(args[0])
    }
}

/// The source of a radius command, and the destination that it will use: the last one named.
pub fn find_radius_keys(args: Args<'_>, first_option: usize, found: &mut dyn FnMut(usize, KeyAccess)) {
    let (mut index, mut destination) = (first_option, None);
    while index + 1 < args.len() {
        if args[index].is("store") || args[index].is("storedist") {
            index += 1;
            destination = Some(index);
        }
        index += 1;
    }
    if args.len() > 1 {
        found(1, KeyAccess::READ);
    }
    if let Some(index) = destination {
        found(index, KeyAccess::OVERWRITE);
    }
}

#[derive(Clone, Copy)]
enum Center {
    Given(Point),
    Member(Option<Point>),
}

struct Parser<'a, 's> {
    form: Form,
    options: Options<'a>,
    set: SortedSet<'s>,
    center: Option<Center>,
    shape: Option<Shape>,
    unit_meters: f64,
    output: Output<'a>,
}

impl<'a> Parser<'a, '_> {
    fn option(&mut self, word: &[u8]) -> Result {
        match self.form {
            _ if word.is("withdist") => self.output.with_distance = true,
            _ if word.is("withhash") => self.output.with_hash = true,
            _ if word.is("withcoord") => self.output.with_coordinates = true,
            _ if word.is("asc") => self.output.order = Some(Order::NearestFirst),
            _ if word.is("desc") => self.output.order = Some(Order::FarthestFirst),
            _ if word.is("any") => self.output.takes_any = true,
            _ if word.is("count") => {
                let count = usize::try_from(self.options.value()?.integer()?).ok().filter(|count| *count > 0);
                self.output.count = Some(count.ok_or(Error::fixed("ERR COUNT must be > 0"))?);
            }
            Form::Radius { may_store: true, .. } if word.is("store") || word.is("storedist") => {
                self.output.destination = Some(self.options.value()?);
                self.output.stores_distances = word.is("storedist");
            }
            Form::Radius { .. } => return Err(Error::SYNTAX),
            Form::SearchStore if word.is("storedist") => self.output.stores_distances = true,
            Form::Search | Form::SearchStore => self.area_option(word)?,
        }
        Ok(())
    }

    /// Each may be repeated, but not mixed with another of its kind. A polygon is its own centre.
    fn area_option(&mut self, word: &[u8]) -> Result {
        let left = self.options.rest().len();
        let needs_center = !matches!(self.shape, Some(Shape::Polygon(_)));
        match (self.center, &self.shape) {
            (None | Some(Center::Member(_)), _) if word.is("frommember") && needs_center => {
                self.center = Some(self.member()?);
            }
            (None | Some(Center::Given(_)), _) if word.is("fromlonlat") && needs_center => {
                self.center = Some(Center::Given(self.point()?));
            }
            (_, None | Some(Shape::Circle { .. })) if word.is("byradius") => self.shape = Some(self.circle()?),
            (_, None | Some(Shape::Box { .. })) if word.is("bybox") => self.shape = Some(self.rectangle()?),
            (None, None | Some(Shape::Polygon(_))) if word.is("bypolygon") && left > 1 => {
                self.shape = Some(self.polygon()?);
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn point(&mut self) -> Result<Point> {
        parse_point(self.options.value()?, self.options.value()?)
    }

    fn member(&mut self) -> Result<Center> {
        let member = self.options.value()?;
        match position(self.set, member) {
            None if !self.set.is_empty() => Err(Error::new(format_args!("member {} does not exist", quoted(member)))),
            point => Ok(Center::Member(point)),
        }
    }

    fn circle(&mut self) -> Result<Shape> {
        let (radius, unit) = (self.options.value()?, self.options.value()?);
        let radius = length(radius, "radius")?;
        if radius < 0.0 {
            return Err(Error::fixed("ERR radius cannot be negative"));
        }
        self.unit_meters = parse_unit(unit)?;
        Ok(Shape::Circle { radius_meters: radius * self.unit_meters })
    }

    /// Valkey does not look at a radius around a member of a key that does not exist.
    fn skip_circle(&mut self) -> Result<Shape> {
        self.options.nth(1).map(|_| Shape::Circle { radius_meters: 0.0 }).ok_or(Error::SYNTAX)
    }

    fn rectangle(&mut self) -> Result<Shape> {
        let (width, height, unit) = (self.options.value()?, self.options.value()?, self.options.value()?);
        let (width, height) = (length(width, "width")?, length(height, "height")?);
        if width < 0.0 || height < 0.0 {
            return Err(Error::fixed("ERR height or width cannot be negative"));
        }
        self.unit_meters = parse_unit(unit)?;
        Ok(Shape::Box { width_meters: width * self.unit_meters, height_meters: height * self.unit_meters })
    }

    fn polygon(&mut self) -> Result<Shape> {
        let count = self.options.value()?.integer_or("invalid number of vertices")?;
        if count < 3 || count as usize > self.options.rest().len() / 2 {
            return Err(Error::fixed("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
        }
        (0..count).map(|_| self.point()).collect::<Result<Vec<Point>>>().map(Shape::Polygon)
    }

    fn finish(self, command: &[u8]) -> Result<Query<'a>> {
        let Self { form, center, shape, unit_meters, mut output, .. } = self;
        if output.destination.is_some() && output.details() > 0 {
            let what = if form == Form::SearchStore { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            return Err(Error::new(format_args!(
                "{what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )));
        }
        let missing = |choices: &str| {
            Error::new(format_args!("exactly one of {choices} can be specified for {}", quoted(command)))
        };
        let center = match (center, &shape) {
            (_, Some(Shape::Polygon(vertices))) => Some(Point::mean(vertices)),
            (Some(Center::Given(point)), _) => Some(point),
            (Some(Center::Member(point)), _) => point,
            (None, _) => return Err(missing("FROMMEMBER or FROMLONLAT")),
        };
        let shape = shape.ok_or_else(|| missing("BYRADIUS, BYBOX and BYPOLYGON"))?;
        match (output.count, output.takes_any) {
            (None, true) => return Err(Error::fixed("ERR the ANY argument requires COUNT argument")),
            (Some(_), false) => output.order = output.order.or(Some(Order::NearestFirst)),
            _ => {}
        }
        Ok(Query { area: center.map(|center| Area { center, shape }), unit_meters, output })
    }
}

fn length(argument: &[u8], name: &str) -> Result<f64> {
    argument.double().map_err(|_| Error::new(format_args!("need numeric {name}")))
}
